"""With random lead times, policies come from a search, and their costs from simulation."""

import gymnasium as gym
import pytest
from helpers import EDGE_CASES, keep
from naive_checks import assert_a_naive_simulation_confirms

from finalphase import Problem, score, solve
from finalphase.baselines import (
    base_stock,
    dynamic_program,
    final_order,
    first_order_then_base_stock,
    heuristics,
    paper_formula,
)
from finalphase.support.files import to_json

RANDOM = Problem(lead_time_cv=1, horizon=2.9)


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    """No other file may solve these problems, since `solve` remembers its answers."""
    monkeypatch.setattr(heuristics, "_TUNING_STEPS", 100_000)
    monkeypatch.setattr(heuristics, "_JUDGING_STEPS", 2_000_000)


@pytest.mark.slow
def test_the_best_known_cost_holds_in_a_naive_simulation():
    best = solve(RANDOM)
    naive_stderr = assert_a_naive_simulation_confirms(best, 4_000)
    assert 0 < best.stderr < naive_stderr


@pytest.mark.slow
def test_the_best_known_policy_beats_the_formula_on_fresh_seeds(monkeypatch):
    monkeypatch.undo()  # this is a claim about the whole search
    result = score(paper_formula(RANDOM.replace(horizon=3)), episodes=40_000, seed=1)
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


@pytest.mark.slow
def test_random_lead_times_combine_with_the_other_extensions():
    problem = EDGE_CASES["everything"].replace(lead_time_cv=0.7, horizon=5)
    assert_a_naive_simulation_confirms(solve(problem), 1_000)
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


@pytest.mark.slow
def test_batches_combine_with_random_lead_times():
    problem = Problem(demand_size=2, demand_rate=1.5, horizon=1, lead_time_cv=0.7)
    assert_a_naive_simulation_confirms(solve(problem), 1_500)


@pytest.mark.slow
@pytest.mark.parametrize("heuristic", [final_order, base_stock, first_order_then_base_stock])
def test_a_tuned_heuristic_costs_what_it_says_and_more_than_the_best_known_policy(heuristic):
    policy = heuristic(RANDOM)
    assert_a_naive_simulation_confirms(policy, 2_000)
    assert policy.expected_cost > solve(RANDOM).expected_cost
