"""Figures that others published for problems with no end. docs/reference/solvers.md names their sources."""

import pytest
from helpers import REFERENCE

from finalphase import KitProblem, Problem, solve

PUBLISHED = REFERENCE["published"]


def cost_rate(problem, demand_rate, added):
    """Far from the end, each further unit of time adds the long-run cost rate, and its parts at a price of 1."""
    longer = problem.replace(horizon=problem.horizon + added)
    return (solve(longer).expected_cost - solve(problem).expected_cost) / added - demand_rate


@pytest.mark.parametrize("case", PUBLISHED["set-up cost"])
def test_snyder_and_shen(case):
    rate = case["changes"]["demand_rate"]
    problem = Problem(**case["changes"], late_price=1, horizon=90 / rate)
    assert cost_rate(problem, rate, 30 / rate) == pytest.approx(case["cost_rate"], rel=1e-5)
    orders = [solve(problem).order(0.9 * problem.horizon, case["reorder_level"] + above, False) for above in (0, 1)]
    assert orders == [case["level"] - case["reorder_level"], 0]


@pytest.mark.parametrize("case", PUBLISHED["exponential lead times"])
def test_temizoz_and_others(case):
    (rate,) = case["changes"]["demand_rates"]
    unused_kit = {"second_visit_cost": 0, "kit_holding_cost": 100, "transfer_cost": 100}
    problem = KitProblem(**case["changes"], **unused_kit, late_price=1, horizon=25, max_on_order=10 + 6 * rate)
    # Theirs is a simulated cost of a learned policy, which they put within 0.2% of the optimum.
    assert cost_rate(problem, rate, 5) == pytest.approx(case["cost_rate"], rel=5e-3)
