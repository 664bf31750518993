"""The optimum when customers take several parts."""

import gymnasium as gym
import pytest
from helpers import BATCHES, keep
from naive_checks import assert_a_naive_simulation_confirms

from finalphase import KitProblem, Problem, ProblemRange, score, solve
from finalphase.baselines import base_stock, final_order, first_order_then_base_stock
from finalphase.envs import env_id


@pytest.mark.parametrize("name", BATCHES)
def test_reference_values(name):
    case = BATCHES[name]
    problem = gym.make(env_id(name)).unwrapped.problem
    best = solve(problem)
    assert problem == Problem(**case["changes"])
    assert best.first_order == case["first_order"]
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-5)
    assert score(best, episodes=200).cost == pytest.approx(case["expected_cost"], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", BATCHES)
def test_a_naive_simulation_confirms_each_optimum(name):
    assert_a_naive_simulation_confirms(solve(Problem(**BATCHES[name]["changes"])), 500)


def test_pairs_of_parts_are_single_demands_in_packs_of_two():
    pairs = solve(Problem(demand_size=[(2, 1)], horizon=3))
    packs = solve(Problem(horizon=3, initial_price=2, late_price=4, holding_cost=0.4, backorder_cost=40))
    assert (pairs.first_order, pairs.expected_cost) == (2 * packs.first_order, pytest.approx(packs.expected_cost))


def test_a_geometric_law_is_its_list_of_sizes():
    listed = [(size, 0.5**size) for size in range(1, 45)]
    for changes in ({}, {"demand_rate_cv": 0.6}):
        one, other = (solve(Problem(demand_size=law, horizon=2, **changes)) for law in (2, listed))
        assert one.expected_cost == pytest.approx(other.expected_cost, rel=1e-6)


def test_the_three_methods_agree_and_the_heuristics_cost_what_they_say():
    problem = Problem(**BATCHES["rare-bulk"]["changes"])
    exact = score(keep(6), problem)
    by_regret = score(keep(6), problem, "regret", episodes=4_000)
    assert by_regret.cost == pytest.approx(exact.cost, abs=4 * by_regret.stderr)
    assert by_regret.sample_mean == pytest.approx(exact.cost, abs=4 * by_regret.sample_stderr)
    assert by_regret.fill_rate == pytest.approx(exact.fill_rate, abs=0.03)
    for heuristic in (final_order, base_stock, first_order_then_base_stock):
        policy = heuristic(problem)
        assert score(policy).cost == pytest.approx(policy.expected_cost, rel=1e-5)


def test_what_takes_no_batches_says_so():
    for model in (KitProblem, ProblemRange):
        with pytest.raises((TypeError, ValueError), match="demand_size"):
            model(demand_size=2)
    with pytest.raises(ValueError, match="limit"):
        solve(Problem(demand_size=900, demand_rate=10, demand_rate_cv=1))
