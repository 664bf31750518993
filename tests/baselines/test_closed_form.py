"""The closed form, against reference values and two other routes to the same cost."""

import math

import numpy as np
import pytest
from helpers import CLOSED_FORM, EDGE_CASES, paper_problems
from hypothesis import given

from finalphase.baselines import dynamic_program, final_order, solve
from finalphase.envs import Problem
from finalphase.envs.part.modes import Modes
from finalphase.scoring import score


@pytest.mark.parametrize("name", CLOSED_FORM)
def test_reference_values(name):
    case = CLOSED_FORM[name]
    best = solve(Problem(**case["changes"]))
    assert best.max_level == case["max_level"]
    assert best.initial_level == (-math.inf if case["initial_level"] is None else case["initial_level"])
    # The reference has ten decimals, which is coarser than 1e-8 of its smallest times.
    assert best.order_up_to_times == pytest.approx(case["order_up_to_times"], rel=1e-8, abs=5.1e-11)
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-7)


def test_the_papers_five_figures():
    assert solve(Problem()).order_up_to_times == pytest.approx([0.35, 0.04, 0.13, 0.33, 0.66], abs=0.01)


def test_a_large_problem():
    problem = Problem(demand_rate=500, lead_time=1)
    best = solve(problem)
    assert (best.max_level, best.initial_level) == (553, 3060)
    assert best.expected_cost == pytest.approx(13257.819, abs=5e-4)
    assert min(best.order_up_to_times) > 0
    assert score(best, problem).cost == pytest.approx(best.expected_cost, rel=1e-9)


@given(paper_problems)
def test_three_routes_give_one_cost(problem):
    best = solve(problem)
    assert dynamic_program(problem).expected_cost == pytest.approx(best.expected_cost, rel=1e-5)
    assert score(best, problem).cost == pytest.approx(best.expected_cost, rel=1e-8)


@given(paper_problems)
def test_action_bounds_never_cut_off_the_optimum(problem):
    best = solve(problem)
    assert max(best.initial_level, best.level(problem.horizon)) <= Modes(problem).max_level


def test_a_change_of_units_changes_nothing_else():
    years = solve(Problem())
    days = solve(EDGE_CASES["cents-and-days"])
    assert days.initial_level == years.initial_level
    assert days.order_up_to_times == pytest.approx(365 * np.array(years.order_up_to_times))
    assert days.expected_cost == pytest.approx(100 * years.expected_cost)


def test_numpy_set_to_raise_changes_no_solution():
    problem = Problem(horizon=30)
    with np.errstate(all="raise"):
        costs = [solve(problem).expected_cost, final_order(problem).expected_cost]
    assert costs == [solve(problem).expected_cost, final_order(problem).expected_cost]
