"""A depot with repair kits."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import KITS, mean_and_stderr

from finalphase import KitProblem, score, solve, train
from finalphase.baselines import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.heuristics import KitRule
from finalphase.envs import KIT_SUITE, KitEnv, env_id
from finalphase.envs.kits.records import COST_KINDS

TWO = KIT_SUITE["two-kits"]
ODD = KitProblem(
    demand_rates=[3, 0, 1.5], horizon=2, lead_time=0.6, max_on_order=2, disposal_cost=-0.8, kit_holding_cost=0.1
)


@pytest.mark.parametrize(
    "problem", [TWO, ODD, KitProblem(demand_rates=[2]), KitProblem(demand_rates=[1] * 10, horizon=2)]
)
def test_each_path_agrees_with_a_naive_simulator(problem):
    env, generator = KitEnv(problem), np.random.default_rng(0)
    for seed in range(15):
        depot, done = naive.Depot(problem), False
        assert env.reset(seed=seed)[0].tolist() == depot.observation()
        while not done:
            action = [
                int(generator.choice([0, 0, 0, 1, 4])),
                *(generator.random(problem.kits) < 0.7).astype(int).tolist(),
            ]
            observation, reward, done, _, info = env.step(action)
            depot.costs.clear()
            depot.decide(action)
            depot.run_until(info["time"], info["caller"] - 1 if info["demand"] else None)
            assert observation == pytest.approx(depot.observation()) and observation in env.observation_space
            assert [info[f"{kind}_cost"] for kind in COST_KINDS] == pytest.approx([depot.costs[k] for k in COST_KINDS])
            assert reward == pytest.approx(-sum(depot.costs.values()))


def test_a_seed_fixes_the_calls_whatever_the_agent_does():
    def calls(action, seed):
        env, found, done = KitEnv(), [], False
        env.reset(seed=seed)
        while not done:
            *_, done, _, info = env.step(action)
            found += [(info["time"], info["caller"])] * info["demand"]
        return found

    assert calls([0, 0, 0, 0, 0], 3) == calls([2, 1, 0, 1, 1], 3) != calls([0, 0, 0, 0, 0], 4)


@pytest.mark.parametrize("name", KITS)
def test_reference_values_and_simulation(name):
    case = KITS[name]
    problem = gym.make(env_id(name)).unwrapped.problem
    assert problem == KitProblem(**case["changes"])
    best = solve(problem)
    assert (best.first_order, best.expected_cost) == (
        case["first_order"],
        pytest.approx(case["expected_cost"], rel=1e-5),
    )
    played = score(best, episodes=3_000)
    assert 0 <= played.gap < 1e-5
    assert played.sample_mean == pytest.approx(best.expected_cost, abs=4 * played.sample_stderr)


@pytest.mark.parametrize("problem", [TWO, ODD])
def test_parts_with_their_own_delivery_times_cost_what_the_optimum_says(problem):
    best, generator = solve(problem), np.random.default_rng(0)
    costs = [
        naive.kit_episode_cost(problem, lambda seen: best.predict(seen)[0].tolist(), generator) for _ in range(800)
    ]
    mean, stderr = mean_and_stderr(costs)
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_the_repairers_order_does_not_matter_nor_their_number_if_second_visits_are_free():
    def cost(rates, **fields):
        return solve(KitProblem(demand_rates=rates, horizon=2, **fields)).expected_cost

    assert cost([2, 1, 0.3]) == pytest.approx(cost([0.3, 2, 1]), rel=1e-10)
    assert cost([3], second_visit_cost=0) == pytest.approx(cost([1.5, 1, 0.5], second_visit_cost=0), rel=1e-7)
    assert cost([3]) < 0.99 * cost([1.5, 1, 0.5])


def test_regret_agrees_with_paired_samples_for_any_agent():
    def erratic(seen):
        return np.column_stack(
            [
                3 * (seen[:, 1] < 1) + 29 * seen[:, 2] * (seen[:, 0] > 2.5),
                seen[:, 0] % 1 < 0.5,
                seen[:, 3] > 0,
                seen[:, 3] < 2,
            ]
        ).astype(int)

    for problem in (ODD, ODD.replace(horizon=3)):
        by_regret, paired = (score(erratic, problem, method, episodes=3_000) for method in ("regret", "sampled"))
        assert by_regret.cost == pytest.approx(paired.cost, abs=4 * np.hypot(by_regret.stderr, paired.stderr))
    single = score(
        lambda seen: erratic(seen[None])[0].tolist(), gym.make("FinalPhaseKits-v0", problem=ODD), episodes=20
    )
    assert single.cost == pytest.approx(score(erratic, ODD, episodes=20).cost)


@pytest.mark.parametrize("part", ["first_order", "later_orders", "kit_decisions"])
def test_regret_falls_on_the_kind_of_decision_that_errs(part):
    best = solve(TWO)

    def flawed(seen):
        actions, first = best.predict(seen)[0], seen[:, 2] > 0
        actions[:, 0] += {"first_order": 3 * first, "later_orders": seen[:, 0] < 0.02}.get(part, 0)
        actions[:, 1] *= part != "kit_decisions"
        return actions

    result = score(flawed, TWO)
    assert getattr(result.regret, part) == pytest.approx(result.difference, rel=0.03) and result.difference > 0.01


def test_each_heuristic_has_its_best_parameters():
    problem = TWO.replace(demand_rates=[0.2, 3], horizon=2)
    gaps = {
        (full, extra): score(KitRule(problem, full, extra), episodes=3_000).gap
        for full in range(3)
        for extra in range(-1, 3)
    }
    for heuristic, allowed in ((empty_kits, [0]), (full_kits, [2]), (busiest_kits, [0, 1, 2])):
        rule = heuristic(problem)
        assert (rule.full_kits, rule.extra) == min((key for key in gaps if key[0] in allowed), key=gaps.get)
    assert rule.first_action[1:].tolist() == [0, 1]
    assert rule.expected_cost == pytest.approx(score(rule, episodes=20_000).cost, abs=5 * rule.stderr)


def test_a_short_run_learns():
    assert score(train(TWO, steps=500_000)).gap < 0.025


def test_rendering_shows_the_depot_and_each_kit():
    text, picture = (gym.make("FinalPhaseKits-v0", render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
    empty = picture.render()
    observation, _ = (env.step([9, 1, 1, 0, 1])[0] for env in (text, picture))
    *_, depot, _, _, kits = text.render().split()
    assert (int(depot), kits) == (observation[3], "".join(".#"[int(full)] for full in observation[5:]))
    assert (picture.render() != empty).any()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: KitProblem(demand_rates=[]), "no kits"),
        (lambda: KitProblem(demand_rates=[1] * 11), "11 kits"),
        (lambda: KitProblem(demand_rates=[1, -2]), "negative rate"),
        (lambda: KitProblem(lead_time=0), "lead_time must be above 0"),
        (lambda: KitProblem(horizon=1, disposal_cost=-1.5), "unbounded"),
        (lambda: KitEnv().modes.decode([1, 0, 1], 1), "length 5"),
        (lambda: KitEnv().modes.decode(np.array([1, 0, 2, 0, 0]), 1), "0 or 1"),
        (lambda: KitEnv(reward="expected"), "reward"),
        (lambda: gym.make("FinalPhase-v0", problem=TWO), "use FinalPhaseKits-v0"),
        (lambda: solve(KitProblem(demand_rates=[9] * 10)), "past the solver's limit"),
        (lambda: solve(KitProblem(lead_time=1e-4)), "past the solver's limit"),
        (lambda: score(solve(TWO), ODD), "for 2 kits"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
