"""Each qualitative claim of the paper's section 6, and what holds where one fails as worded."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from helpers import CLOSED_FORM, finalphase, strict_json
from matplotlib.image import imread

from finalphase.baselines import solve
from finalphase.envs import Problem
from finalphase.planning import sensitivity

REMAINING = np.linspace(0, 10, 2_001)


def times(**changes):
    return np.array(solve(Problem(**changes)).order_up_to_times)


def neighbours(name, values):
    """The solutions for each two values in a row, and the change in the times that both have."""
    for first, second in pairwise(solve(Problem(**{name: value})) for value in values):
        shared = min(first.max_level, second.max_level) + 1
        yield first, second, np.subtract(second.order_up_to_times[:shared], first.order_up_to_times[:shared])


@pytest.mark.parametrize(
    ("name", "values", "moves_the_last_order"),
    [
        ("late_price", [1, 1.5, 2, 4, 8], True),
        ("holding_cost", [0.02, 0.1, 0.2, 0.5, 2], False),
        ("disposal_cost", [-1.9, -1, 0, 1, 5], False),
        ("backorder_cost", [200, 50, 20, 5, 1], True),
    ],
)
def test_dearer_stock_or_cheaper_backorders_lengthen_the_times_and_lower_the_levels(name, values, moves_the_last_order):
    for first, second, change in neighbours(name, values):
        assert (change[1:] > 0).all()
        assert change[0] > 0 if moves_the_last_order else change[0] == 0
        assert (second.level(REMAINING) <= first.level(REMAINING)).all()


def test_more_demand_shortens_the_times_and_raises_the_levels_but_leaves_the_last_order():
    for first, second, change in neighbours("demand_rate", [0.5, 2, 4, 8, 20]):
        assert (change[1:] < 0).all()
        assert change[0] == 0
        assert (second.level(REMAINING) >= first.level(REMAINING)).all()


def test_a_longer_lead_time_shortens_all_times_but_the_first_and_lowers_the_levels_near_the_end():
    for first, second, change in neighbours("lead_time", [0.05, 0.25, 0.5, 1]):
        assert (change[1:] < 0).all()
        assert change[0] == pytest.approx(second.problem.lead_time - first.problem.lead_time)
        assert second.level(5) > first.level(5)
        assert (second.level(REMAINING) < first.level(REMAINING)).any()


def test_holding_cost_matters_little_but_for_the_highest_level():
    assert times(holding_cost=0.38)[:4] == pytest.approx(times()[:4], rel=0.081)
    assert times(holding_cost=0.38)[4] == pytest.approx(1.46, abs=0.005)
    assert len(times(holding_cost=0.4)) == 4


def test_backorder_cost_and_price_matter_more_than_holding_cost():
    def change(**fields):
        return np.abs(times(**fields)[:3] / times()[:3] - 1)

    for rival in (change(late_price=4), change(backorder_cost=40)):
        assert (rival > 5 * change(holding_cost=0.4)).all()


def test_full_recycling_shrinks_the_times_but_not_the_first_and_none_to_zero():
    recycled = times(disposal_cost=-1.999)
    assert recycled[0] == 0.35
    assert (recycled[1:] > 0).all()
    assert (recycled[1:] < 0.26 * times()[1:]).all()
    assert recycled[4] == pytest.approx(0.17, abs=0.005)


def test_without_holding_cost_the_times_stay_positive_too():
    assert times(disposal_cost=-1.999999, initial_price=2, holding_cost=1e-5)[1] > 0.008


def test_the_command_writes_a_table_and_a_figure(tmp_path):
    printed = strict_json(finalphase("sensitivity", "--out", tmp_path, "--json").stdout)
    rows = list(csv.DictReader((tmp_path / "sensitivity.csv").read_text().splitlines()))
    assert len(rows) == len(printed["variations"]) == 30
    (row,) = [row for row in rows if (row["parameter"], row["value"]) == ("disposal_cost", "-1.9")]
    assert [float(row[f"L_{i}"]) for i in range(5)] == pytest.approx(CLOSED_FORM["recycling"]["order_up_to_times"])
    assert float(row["expected_cost"]) == pytest.approx(CLOSED_FORM["recycling"]["expected_cost"])
    assert imread(tmp_path / "sensitivity.png").std() > 0.05


def test_values_that_give_no_problem_are_skipped_with_a_reason():
    result = sensitivity(Problem(horizon=1, lead_time=0))
    assert any("unbounded" in reason for reason in result.skipped)
    assert sum(variation.is_base for variation in result.variations) == 6


def test_an_extended_problem():
    result = sensitivity(Problem(demand_rate=[(0, 4), (5, 4)]), {"demand_rate": [2, 4]})
    for variation in result.variations:
        assert variation.order_up_to_times == pytest.approx(times(demand_rate=variation.value), abs=1e-4)


def test_an_uncertain_rate_has_costs_but_no_one_set_of_times():
    (variation,) = sensitivity(Problem(horizon=1, demand_rate_cv=0.5), {"late_price": [3]}).variations
    assert variation.expected_cost == solve(Problem(horizon=1, demand_rate_cv=0.5, late_price=3)).expected_cost
    assert variation.order_up_to_times == ()
