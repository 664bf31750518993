"""The Bayes-optimal policy for an uncertain rate, and what it is compared with."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import EDGE_CASES, UNCERTAIN, keep, mean_and_stderr
from naive_checks import assert_a_naive_simulation_confirms
from scipy import integrate, stats

from finalphase import Problem, score, solve
from finalphase.baselines import paper_formula, resolved_formula, told_the_rate_bound
from finalphase.envs import env_id
from finalphase.envs.core.simulator import play
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator

WIDE = Problem(demand_rate_cv=1, horizon=2)
COMBINED = EDGE_CASES["everything"].replace(demand_rate_cv=0.4, horizon=3.5)


@pytest.mark.parametrize("name", UNCERTAIN)
def test_reference_values_and_simulation(name):
    case = UNCERTAIN[name]
    problem = gym.make(env_id(name)).unwrapped.problem
    assert problem == Problem(**case["changes"])
    best = solve(problem)
    assert (best.first_order, best.kind) == (case["first_order"], "optimal")
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-5)
    played = score(best, episodes=10_000)
    assert 0 <= played.gap < 1e-5
    assert played.sample_mean == pytest.approx(best.expected_cost, abs=4 * played.sample_stderr)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [WIDE, COMBINED, EDGE_CASES["pause-in-demand"].replace(demand_rate_cv=0.5)])
def test_a_naive_simulator_and_the_expected_reward_confirm_the_optimum(problem):
    best = solve(problem)
    assert_a_naive_simulation_confirms(best, 1_000)
    simulator = PartSimulator(Modes(problem, observation="count", action="quantity", reward="expected"), 20_000)
    simulator.start(1)
    mean, stderr = mean_and_stderr(play(simulator, lambda _, playing: best.order(*simulator.observations[playing].T)))
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_it_tends_to_the_closed_form_and_a_known_rate_is_stored_as_before():
    excess = [solve(Problem(demand_rate_cv=cv)).expected_cost / 77.24662261 - 1 for cv in (0.03, 0.003, 1e-9)]
    assert excess[0] > 50 * abs(excess[1]) and abs(excess[2]) < 1e-5
    assert "demand_rate_cv" not in Problem().to_dict()


def test_the_formula_is_solved_again_at_the_posterior_mean():
    policy = resolved_formula(WIDE)
    for remaining, demands in ((1.5, 0), (1.5, 9), (0.45, 30)):
        rate = 4 * (1 + demands) / (1 + 4 * (2 - remaining))
        assert policy.order(remaining, -1, demands=demands) == solve(Problem(demand_rate=rate)).level(remaining) + 1
    assert 0 < score(policy, episodes=2_000).gap < score(paper_formula(WIDE), episodes=2_000).gap


def test_being_told_the_rate_is_a_bound_below_the_optimum():
    def weighted_cost(rate):
        return solve(Problem(demand_rate=rate, horizon=2)).expected_cost * stats.expon(scale=4).pdf(rate)

    rates = np.geomspace(1e-4, 90, 700)
    bound = told_the_rate_bound(WIDE)
    assert bound == pytest.approx(integrate.trapezoid([weighted_cost(rate) for rate in rates], rates), rel=3e-4)
    assert bound < solve(WIDE).expected_cost == score(keep(3), WIDE, episodes=2).optimal_cost


@pytest.mark.parametrize(("remaining", "demands"), [(1.99, 100), (0.5, 10_000)])
def test_a_count_that_was_not_solved_for_gets_a_warning(remaining, demands):
    best = solve(WIDE)
    with warnings.catch_warnings(action="error"):
        best.level(remaining, demands=1)
    with pytest.warns(UserWarning, match="not solved for"):
        best.level(remaining, demands)


def test_what_cannot_be_solved_is_refused_at_once():
    with pytest.raises(ValueError, match="limit of 3,000"):
        solve(Problem(demand_rate=100, demand_rate_cv=1))
    with pytest.raises(ValueError, match="does not support demand_rate_cv"):
        score(keep(3), WIDE, "exact")
