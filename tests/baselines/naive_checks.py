"""A check that the solvers' tests share."""

from bisect import bisect_left

import naive
import numpy as np
import pytest
from helpers import mean_and_stderr


def rule_of(solution):
    """A solution's levels in plain Python, which is far quicker for one decision at a time than its ``order``."""
    schedules = [(s.switches.tolist(), s.reorder_levels.tolist(), s.levels.tolist()) for s in solution.schedules]
    first_order = solution.first_order

    def order(remaining, position, first, demands=0):
        if first:
            return first_order
        switches, reorder_levels, levels = schedules[min(demands, len(schedules) - 1)]
        entry = bisect_left(switches, remaining)
        return int(levels[entry]) - position if position <= reorder_levels[entry] else 0

    return order


def assert_a_naive_simulation_confirms(solution, episodes):
    """Play a solution in a simulator that shares no code with ours. Returns the standard error of that check."""
    episode_cost = naive.counting_cost if solution.reads_count else naive.episode_cost
    generator = np.random.default_rng(0)
    rule = rule_of(solution)
    mean, stderr = mean_and_stderr([episode_cost(solution.problem, rule, generator) for _ in range(episodes)])
    assert mean == pytest.approx(solution.expected_cost, abs=4 * stderr)
    return stderr
