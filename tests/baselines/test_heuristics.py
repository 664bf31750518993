"""The simple policies for one part have their best parameters, and cost what they say."""

import math

import pytest
from helpers import keep

from finalphase import Problem, score, solve
from finalphase.baselines import (
    Schedule,
    SchedulePolicy,
    base_stock,
    final_order,
    first_order_then_base_stock,
    paper_formula,
)
from finalphase.envs import BATCH_SUITE
from finalphase.scoring.pricing import exact


def test_heuristics_on_the_basic_case():
    problem = Problem()
    assert (final_order(problem).initial_level, base_stock(problem).initial_level) == (46, 4)
    assert final_order(problem).expected_cost == pytest.approx(106.55359, rel=1e-7)
    assert base_stock(problem).expected_cost == pytest.approx(91.20649, rel=1e-7)
    both = first_order_then_base_stock(problem)
    assert (both.initial_level, both.max_level) == (25, 3)
    assert both.expected_cost < score(keep(4, 24), problem).cost


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [Problem(horizon=1.5, disposal_cost=1), Problem(horizon=1.5, setup_cost=1, discount_rate=0.1)]
)
def test_heuristics_have_the_best_parameters(problem, monkeypatch):
    monkeypatch.setattr(exact, "_CELLS", 256)  # these policies change only once

    def cost(first, level):
        return score(SchedulePolicy(problem, Schedule.order_up_to([problem.lead_time], [level]), first)).cost

    costs = {(first, level): cost(first, level) for first in range(13) for level in (-math.inf, *range(6))}
    for heuristic, allowed in (
        (final_order, lambda first, level: level == -math.inf),
        (base_stock, lambda first, level: first == level),
        (first_order_then_base_stock, lambda first, level: True),
    ):
        least = min(cost for parameters, cost in costs.items() if allowed(*parameters))
        assert heuristic(problem).expected_cost == pytest.approx(least, rel=1e-7)
        assert score(heuristic(problem)).cost == pytest.approx(least, rel=1e-7)


def test_the_misapplied_formula_uses_the_mean_rate():
    formula = paper_formula(Problem(demand_rate=[(0, 6), (5, 2)], setup_cost=3, discount_rate=0.1))
    assert formula.initial_level == 24
    assert formula.schedule.switches.tolist() == solve(Problem()).schedule.switches.tolist()


def test_the_paper_formula_plans_for_single_demands_of_the_same_mean():
    policy = paper_formula(BATCH_SUITE["lumpy"])
    assert policy.first_order == solve(Problem()).first_order
    assert 0.01 < score(policy).gap < 0.17
