"""The yardstick for agents without memory."""

import gymnasium as gym
import pytest

from finalphase import Problem, score
from finalphase.baselines import uncertain


@pytest.mark.slow
def test_the_search_finds_a_good_rule_with_no_memory(monkeypatch):
    monkeypatch.setattr(uncertain, "_TUNING_STEPS", 20_000)
    monkeypatch.setattr(uncertain, "_STEP_SIZES", (0.4, 0.2))
    problem = Problem(demand_rate_cv=1, horizon=5)
    env = gym.make("FinalPhase-v0", problem=problem, observation="pipeline", action="quantity")
    # A rule found by hand has 9.6%: buy 8, then follow the paper's levels for a rate of 7.
    assert 0.02 < score(uncertain.best_memoryless_rule(problem), env, episodes=5_000).gap < 0.1
