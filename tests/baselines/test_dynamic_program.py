"""The dynamic program with a known rate, against reference values, the closed form and simulation."""

import math

import numpy as np
import pytest
from helpers import CLOSED_FORM, EDGE_CASES, EXTENDED, Rule, mean_and_stderr
from naive_checks import assert_a_naive_simulation_confirms

from finalphase.baselines import SchedulePolicy, dynamic_program, solve
from finalphase.baselines.dynamic.equation import Stretch
from finalphase.baselines.dynamic.policy import DynamicPolicy
from finalphase.baselines.dynamic.values import ANY_POSITION, ValueSweep
from finalphase.envs import Problem
from finalphase.envs.core.simulator import play
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.scoring import score
from finalphase.scoring.pricing import parts


@pytest.mark.parametrize("name", {**CLOSED_FORM, **EXTENDED})
def test_the_dynamic_program_gives_the_reference_values(name):
    case = {**CLOSED_FORM, **EXTENDED}[name]
    problem = Problem(**case["changes"])
    best = (solve if name in EXTENDED else dynamic_program)(problem)
    assert best.initial_level == (-math.inf if case["initial_level"] is None else case["initial_level"])
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-6)
    assert score(best, problem).cost == pytest.approx(case["expected_cost"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTENDED)
def test_simulation_confirms_each_optimum(name):
    best = solve(Problem(**EXTENDED[name]["changes"]))
    assert_a_naive_simulation_confirms(best, 500)
    simulator = PartSimulator(Modes(best.problem, action="quantity"), 20_000)
    simulator.start(0)
    mean, stderr = mean_and_stderr(play(simulator, best.decide))
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_a_naive_simulation_confirms_the_optimum_with_every_extension_at_once():
    problem = EDGE_CASES["listed-batches-and-everything"].replace(demand_rate_cv=0.5)
    assert_a_naive_simulation_confirms(solve(problem), 300)


def test_the_dynamic_program_finds_the_papers_staircase():
    found = dynamic_program(Problem()).schedule
    known = solve(Problem()).schedule
    assert found.levels.tolist() == known.levels.tolist()
    assert found.switches == pytest.approx(known.switches, abs=1e-4)


def test_the_dynamic_program_resolves_very_dear_backorders():
    problem = Problem(demand_rate=0.1, lead_time=0, horizon=1, late_price=1, backorder_cost=1e5)
    assert dynamic_program(problem).expected_cost == pytest.approx(solve(problem).expected_cost, rel=1e-7)


def test_the_levels_shown_are_the_policy():
    problem = Problem(setup_cost=5)
    best = solve(problem)

    def by_the_levels(remaining, position, initial):
        later_target = np.where(position <= best.reorder_level(remaining), best.level(remaining), position)
        return np.where(initial, best.initial_level, later_target) - position

    assert (best.reorder_level(9), best.level(9)) == (1, 16)
    assert score(Rule(by_the_levels), problem).gap == pytest.approx(0, abs=1e-7)


def test_a_float32_observation_of_a_review_gets_the_reviews_order():
    problem = EDGE_CASES["pause-in-demand"]
    best = solve(problem)
    remaining = (problem.horizon - 0.3 * np.arange(1, 14))[:, None]
    orders = best.order(remaining, np.arange(-3, 9))
    assert orders.any()
    assert np.array_equal(best.order(remaining.astype(np.float32), np.arange(-3, 9)), orders)


def test_a_dear_first_order_is_skipped():
    best = solve(Problem(initial_setup_cost=100))
    assert (best.initial_level, best.first_order) == (-math.inf, 0)
    without_a_first_order = SchedulePolicy(Problem(), solve(Problem()).schedule, -math.inf)
    assert best.expected_cost == pytest.approx(score(without_a_first_order).cost)


def test_an_order_that_two_levels_cannot_describe_is_kept_as_an_exception(monkeypatch):
    # No solved problem is known to need one, so this V is made up. At a price of 1, positions 0 and 1 do best to
    # order up to 2, and position 3 up to 4.
    values = np.tile([9.0, 8.0, 0.0, 7.0, 1.0], (2, 1, 1))
    targets = np.tile(np.array([2, 2, 2, 4, 4], np.int32), (2, 1, 1))
    stretch = Stretch(np.array([6.0, 4.0]), np.array([0]), np.array([5]), values, np.zeros_like(values), targets)
    monkeypatch.setattr(ValueSweep, "__iter__", lambda _: iter([stretch]))
    policy = DynamicPolicy(ValueSweep(Problem(initial_price=1, late_price=1)))
    assert (policy.reorder_level(5.5), policy.level(5.5)) == (3, 4)
    for remaining in (4.5, 5.5):
        assert policy.order(remaining, [0, 1, 2, 3, 4]).tolist() == [2, 1, 0, 1, 0]
    assert policy.order(7, [0, 1, 2, 3, 4]).tolist() == [4, 3, 2, 1, 0]  # earlier than the exceptions


@pytest.mark.parametrize("seed", range(12))
def test_regrets_need_no_values_above_the_positions_that_matter(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    problem = Problem(
        horizon=2,
        demand_rate=10 ** generator.uniform(-1, 1.3),
        lead_time=generator.uniform(0, 1.5),
        late_price=10 ** generator.uniform(0.1, 2),
        holding_cost=10 ** generator.uniform(-3, 0),
        backorder_cost=10 ** generator.uniform(0, 4),
        disposal_cost=generator.uniform(-0.9, 1),
    )
    idle = Rule(lambda *_: 0)  # it reaches no position, so only the bound on optimal levels decides
    low = score(idle, problem, "regret", episodes=5)
    monkeypatch.setattr(parts, "_highest_needed", lambda *_: ANY_POSITION)
    assert low.cost == pytest.approx(score(idle, problem, "regret", episodes=5).cost, rel=1e-12)


def test_past_the_dynamic_programs_limit():
    with pytest.raises(ValueError, match="limit of 10,000"):
        solve(Problem(demand_rate=2_000, setup_cost=1))
