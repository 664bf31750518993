import math

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import CLOSED_FORM, EDGE_CASES, EXTENDED, Rule, keep, mean_and_stderr

from finalphase.baselines import (
    base_stock,
    dynamic_program,
    final_order,
    first_order_then_base_stock,
    paper_formula,
    solve,
)
from finalphase.envs import Problem
from finalphase.scoring import score
from finalphase.support.files import to_json

RANDOM = Problem(lead_time_cv=1, horizon=3)


def naive_cost(policy, episodes):
    generator = np.random.default_rng(0)
    return mean_and_stderr([naive.episode_cost(policy.problem, policy.order, generator) for _ in range(episodes)])


@pytest.mark.parametrize("name", {**CLOSED_FORM, **EXTENDED})
def test_the_dynamic_program_gives_the_reference_values(name):
    case = {**CLOSED_FORM, **EXTENDED}[name]
    problem = Problem(**case["changes"])
    best = (solve if name in EXTENDED else dynamic_program)(problem)
    assert best.initial_level == (-math.inf if case["initial_level"] is None else case["initial_level"])
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-6)
    assert score(best, problem).cost == pytest.approx(case["expected_cost"], rel=1e-6)


@pytest.mark.parametrize("name", EXTENDED)
def test_simulation_confirms_each_optimum(name):
    best = solve(Problem(**EXTENDED[name]["changes"]))
    mean, stderr = naive_cost(best, 500)
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)
    played = score(best, method="sampled", episodes=20_000)
    assert played.sample_mean == pytest.approx(best.expected_cost, abs=4 * played.sample_stderr)


def test_the_dynamic_program_finds_the_papers_staircase():
    found, known = dynamic_program(Problem()).schedule, solve(Problem()).schedule
    assert found.levels.tolist() == known.levels.tolist()
    assert found.switches == pytest.approx(known.switches, abs=1e-4)


def test_the_dynamic_program_resolves_very_dear_backorders():
    problem = Problem(demand_rate=0.1, lead_time=0, horizon=1, late_price=1, backorder_cost=1e5)
    assert dynamic_program(problem).expected_cost == pytest.approx(solve(problem).expected_cost, rel=1e-7)


def test_the_levels_shown_are_the_policy():
    problem = Problem(setup_cost=5)
    best = solve(problem)
    shown = Rule(
        lambda u, y, first: (
            np.where(first, best.initial_level, np.where(y <= best.reorder_level(u), best.level(u), y)) - y
        )
    )
    assert (best.reorder_level(9), best.level(9)) == (1, 16)
    assert score(shown, problem).gap == pytest.approx(0, abs=1e-7)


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
    assert best.expected_cost == pytest.approx(
        score(Rule(lambda u, y, first: solve(Problem()).order(u, y) * ~np.bool_(first)), Problem()).cost
    )


def test_past_the_dynamic_programs_limit():
    with pytest.raises(ValueError, match="limit of 10,000"):
        solve(Problem(demand_rate=2_000, setup_cost=1))


def test_heuristics_on_the_basic_case():
    problem = Problem()
    assert (final_order(problem).initial_level, base_stock(problem).initial_level) == (46, 4)
    assert final_order(problem).expected_cost == pytest.approx(106.55359, rel=1e-7)
    assert base_stock(problem).expected_cost == pytest.approx(91.20649, rel=1e-7)
    both = first_order_then_base_stock(problem)
    assert (both.initial_level, both.max_level) == (25, 3)
    assert both.expected_cost < score(keep(4, 24), problem).cost


@pytest.mark.parametrize(
    "problem", [Problem(horizon=1.5, disposal_cost=1), Problem(horizon=1.5, setup_cost=1, discount_rate=0.1)]
)
def test_heuristics_have_the_best_parameters(problem):
    costs = {
        (first, level): score(keep(level, first), problem).cost
        for first in range(13)
        for level in (-math.inf, *range(6))
    }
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


def test_the_best_known_cost_holds_in_a_naive_simulation():
    best = solve(RANDOM)
    mean, stderr = naive_cost(best, 4_000)
    assert 0 < best.stderr < stderr
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_the_best_known_policy_beats_the_formula_on_fresh_seeds():
    result = score(paper_formula(RANDOM), episodes=40_000, seed=1)
    assert result.method == "sampled"
    assert result.gap_interval[0] > 0
    assert result.difference_stderr < result.sample_stderr / 3


def test_nothing_calls_the_best_known_policy_optimal():
    best = solve(RANDOM)
    result = score(best)
    assert result.optimal_cost is None
    for text in (repr(best), to_json(best.to_dict()), repr(result), to_json(result.to_dict())):
        assert "best known" in text
        assert "optimal" not in text


def test_random_lead_times_combine_with_the_other_extensions():
    problem = EDGE_CASES["everything"].replace(lead_time_cv=0.7, horizon=5)
    best = solve(problem)
    mean, stderr = naive_cost(best, 1_000)
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)
    assert score(paper_formula(problem)).gap > 0.01


@pytest.mark.parametrize(
    "ask",
    [
        lambda: gym.make("FinalPhase-v0", problem=RANDOM, reward="expected"),
        lambda: dynamic_program(RANDOM),
        lambda: score(keep(3), RANDOM, "exact"),
        lambda: score(keep(3), RANDOM, "regret"),
    ],
)
def test_what_needs_a_fixed_lead_time_says_so(ask):
    with pytest.raises(ValueError, match="needs a fixed lead time"):
        ask()
