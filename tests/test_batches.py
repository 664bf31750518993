"""Customers who take several parts."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import BATCHES, finalphase, keep, mean_and_stderr, strict_json

from finalphase import KitProblem, Problem, ProblemRange, score, solve, train
from finalphase.baselines import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, env_id

LUMPY = Problem(**BATCHES["lumpy"]["changes"])


def demands_of(env, **reset):
    env.reset(**reset)
    found, done = [], False
    while not done:
        *_, done, _, info = env.step(3)
        found += [(info["time"], info["demand"])] * bool(info["demand"])
    return found


@pytest.mark.parametrize("name", BATCHES)
def test_reference_values_and_a_naive_simulation(name):
    case, problem = BATCHES[name], gym.make(env_id(name)).unwrapped.problem
    best, generator = solve(problem), np.random.default_rng(0)
    assert problem == Problem(**case["changes"])
    assert (best.first_order, best.expected_cost) == (
        case["first_order"],
        pytest.approx(case["expected_cost"], rel=1e-5),
    )
    play = naive.counting_cost if problem.demand_rate_cv else naive.episode_cost
    mean, stderr = mean_and_stderr([play(problem, best.order, generator) for _ in range(500)])
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)
    assert score(best, episodes=200).cost == pytest.approx(case["expected_cost"], rel=1e-5)


def test_pairs_of_parts_are_single_demands_in_packs_of_two():
    pairs = solve(Problem(demand_size=[(2, 1)], horizon=3))
    packs = solve(Problem(horizon=3, initial_price=2, late_price=4, holding_cost=0.4, backorder_cost=40))
    assert (pairs.first_order, pairs.expected_cost) == (2 * packs.first_order, pytest.approx(packs.expected_cost))


def test_a_geometric_law_is_its_list_of_sizes():
    listed = [(size, 0.5**size) for size in range(1, 45)]
    for changes in ({}, {"demand_rate_cv": 0.6}):
        one, other = (solve(Problem(demand_size=law, horizon=2, **changes)) for law in (2, listed))
        assert one.expected_cost == pytest.approx(other.expected_cost, rel=1e-6)


@pytest.mark.parametrize("law", [2.5, [(1, 0.7), (3, 0.2), (12, 0.1)]])
def test_sizes_follow_their_law_and_leave_the_times_alone(law):
    env = FinalPhaseEnv(demand_size=law, demand_rate=400)
    times, sizes = zip(*demands_of(env, seed=1), strict=True)
    assert list(times) == [time for time, _ in demands_of(FinalPhaseEnv(demand_rate=400), seed=1)]
    chances = dict(law) if isinstance(law, list) else {size: 0.4 * 0.6 ** (size - 1) for size in (1, 2, 5)}
    assert {size: sizes.count(size) / len(sizes) for size in chances} == pytest.approx(chances, abs=0.025)
    assert abs(np.corrcoef(sizes[1:], sizes[:-1])[0, 1]) < 0.06


def test_the_count_is_of_customers_and_the_demand_of_parts():
    env = FinalPhaseVectorEnv(2, LUMPY, observation="count")
    env.reset(seed=0, options={"demand_times": [[1, 2], [3]], "demand_sizes": [[5, 1], [9]]})
    observations, *_, info = env.step([3, 3])
    assert (observations[:, 3].tolist(), info["demand"].tolist()) == ([1, 1], [5, 9])
    assert info["backorders"].tolist() == [3, 7]


def test_a_replay_takes_sizes_on_any_problem():
    options = {"demand_times": [0.5, 4], "demand_sizes": [7, 2]}
    assert demands_of(FinalPhaseEnv(), options=options) == [(0.5, 7), (4, 2)]
    for sizes, cause in (([1], "1 entries for 2"), ([0, 1], "whole numbers"), ([1.5, 1], "whole numbers")):
        with pytest.raises(ValueError, match=cause):
            FinalPhaseEnv().reset(options={**options, "demand_sizes": sizes})


def test_the_three_methods_agree_and_the_heuristics_cost_what_they_say():
    problem = Problem(**BATCHES["rare-bulk"]["changes"])
    exact, by_regret = score(keep(6), problem), score(keep(6), problem, "regret", episodes=4_000)
    assert by_regret.cost == pytest.approx(exact.cost, abs=4 * by_regret.stderr)
    assert by_regret.sample_mean == pytest.approx(exact.cost, abs=4 * by_regret.sample_stderr)
    assert by_regret.fill_rate == pytest.approx(exact.fill_rate, abs=0.03)
    for heuristic in (final_order, base_stock, first_order_then_base_stock):
        policy = heuristic(problem)
        assert score(policy).cost == pytest.approx(policy.expected_cost, rel=1e-5)


def test_the_paper_formula_plans_for_single_demands_of_the_same_mean():
    policy = paper_formula(LUMPY)
    assert policy.first_order == solve(Problem()).first_order
    assert 0.01 < score(policy).gap < 0.17


def test_batches_combine_with_random_lead_times():
    problem = Problem(demand_size=2, demand_rate=1.5, horizon=1, lead_time_cv=0.7)
    best, generator = solve(problem), np.random.default_rng(0)
    mean, stderr = mean_and_stderr([naive.episode_cost(problem, best.order, generator) for _ in range(1_500)])
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_the_recipe_learns_batches():
    problem = Problem(demand_size=3, demand_rate=2, horizon=2)
    assert score(train(problem, steps=60_000, copies=64)).gap < 0.03


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (0.5, "at least 1"),
        ([(0, 1)], "size 0"),
        ([(1, 0.5), (2, 0.4)], "sum to 0.9"),
        ([(1.5, 1)], "fractional size 1.5"),
        ([(2, 0.5), (2, 0.5)], "size 2 repeated"),
        ([(1, 1.5), (2, -0.5)], "negative chance"),
        ([1, 2], "pairs"),
        (10**6, "limit"),
    ],
)
def test_a_bad_law_is_named(law, cause):
    with pytest.raises(ValueError, match=f"demand_size.*{cause}"):
        Problem(demand_size=law)


def test_what_takes_no_batches_says_so():
    for model in (KitProblem, ProblemRange):
        with pytest.raises((TypeError, ValueError), match="demand_size"):
            model(demand_size=2)
    with pytest.raises(ValueError, match="limit"):
        solve(Problem(demand_size=900, demand_rate=10, demand_rate_cv=1))


def test_the_command_line_and_tables_take_a_law(tmp_path):
    expected = pytest.approx(BATCHES["rare-bulk"]["expected_cost"], rel=1e-5)
    flags = ["--demand-rate", 2, "--horizon", 5, "--json"]
    assert (
        strict_json(finalphase("solve", "--demand-size", "1:0.95,20:0.05", *flags).stdout)["expected_cost"] == expected
    )
    (tmp_path / "parts.csv").write_text(
        "name,demand_rate,demand_size,horizon,lead_time,initial_price,late_price,holding_cost,backorder_cost\n"
        'bolt,2,"1:0.95,20:0.05",5,0.25,1,2,0.2,20\n'
    )
    (row,) = strict_json(finalphase("solve", "--table", tmp_path / "parts.csv", "--json").stdout)
    assert row["expected_cost"] == expected
    assert "sum to 0.5" in finalphase("solve", "--demand-size", "1:0.3,2:0.2", code=2).stderr
