"""A check that the solvers' tests share."""

import naive
import numpy as np
import pytest
from helpers import mean_and_stderr


def assert_a_naive_simulation_confirms(solution, episodes):
    """Play a solution in a simulator that shares no code with ours. Returns the standard error of that check."""
    episode_cost = naive.counting_cost if solution.reads_count else naive.episode_cost
    generator = np.random.default_rng(0)
    mean, stderr = mean_and_stderr([episode_cost(solution.problem, solution.order, generator) for _ in range(episodes)])
    assert mean == pytest.approx(solution.expected_cost, abs=4 * stderr)
    return stderr
