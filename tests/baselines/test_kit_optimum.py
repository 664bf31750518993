"""The optimum and the heuristics of a depot with kits."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import KITS, mean_and_stderr

from finalphase import KitProblem, score, solve
from finalphase.baselines import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits import heuristics
from finalphase.envs import KIT_SUITE, env_id

TWO = KIT_SUITE["two-kits"]
ODD = KitProblem(
    demand_rates=[3, 0, 1.5], horizon=2, lead_time=0.6, max_on_order=2, disposal_cost=-0.8, kit_holding_cost=0.1
)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name == "eight-kits" else name for name in KITS]
)
def test_reference_values_and_simulation(name):
    case = KITS[name]
    problem = gym.make(env_id(name)).unwrapped.problem
    assert problem == KitProblem(**case["changes"])
    best = solve(problem)
    assert best.first_order == case["first_order"]
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-5)
    played = score(best, episodes=3_000)
    assert 0 <= played.gap < 1e-5
    assert played.sample_mean == pytest.approx(best.expected_cost, abs=4 * played.sample_stderr)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [TWO.replace(horizon=2), ODD])
def test_parts_with_their_own_delivery_times_cost_what_the_optimum_says(problem):
    best = solve(problem)
    generator = np.random.default_rng(0)
    costs = [
        naive.kit_episode_cost(problem, lambda seen: best.predict(seen)[0].tolist(), generator) for _ in range(800)
    ]
    mean, stderr = mean_and_stderr(costs)
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


@pytest.mark.parametrize("field", KitProblem.field_names())
def test_the_optimum_depends_on_every_field(field):
    problem = KitProblem(demand_rates=[3, 1], horizon=1, disposal_cost=1, max_on_order=1)
    value = [3, 2] if field == "demand_rates" else 2 * getattr(problem, field)
    assert solve(problem.replace(**{field: value})).expected_cost != pytest.approx(solve(problem).expected_cost)


def test_the_repairers_order_does_not_matter_nor_their_number_if_second_visits_are_free():
    def cost(rates, **fields):
        return solve(KitProblem(demand_rates=rates, horizon=2, **fields)).expected_cost

    assert cost([2, 1, 0.3]) == pytest.approx(cost([0.3, 2, 1]), rel=1e-10)
    assert cost([3], second_visit_cost=0) == pytest.approx(cost([1.5, 1, 0.5], second_visit_cost=0), rel=1e-7)
    assert cost([3]) < 0.99 * cost([1.5, 1, 0.5])


@pytest.mark.slow
def test_each_heuristic_has_its_best_parameters(monkeypatch):
    monkeypatch.setattr(heuristics, "_TUNING_STEPS", 50_000)
    monkeypatch.setattr(heuristics, "_JUDGING_STEPS", 600_000)
    problem = TWO.replace(demand_rates=[0.2, 3], horizon=2)
    gaps = {
        (full, extra): score(heuristics.KitRule(problem, full, extra), episodes=3_000).gap
        for full in range(3)
        for extra in range(-1, 3)
    }
    for heuristic, allowed in ((empty_kits, [0]), (full_kits, [2]), (busiest_kits, [0, 1, 2])):
        rule = heuristic(problem)
        assert (rule.full_kits, rule.extra) == min((key for key in gaps if key[0] in allowed), key=gaps.get)
    assert rule.first_action[1:].tolist() == [0, 1]
    assert rule.expected_cost == pytest.approx(score(rule, episodes=20_000).cost, abs=5 * rule.stderr)
