import gymnasium as gym
import numpy as np
import pytest
from helpers import EDGE_CASES, Rule, keep

from finalphase import Problem, score, solve
from finalphase.baselines import final_order

WIDE = Problem(demand_rate_cv=1, horizon=2)
COMBINED = EDGE_CASES["everything"].replace(demand_rate_cv=0.4, horizon=3.5)


@pytest.mark.parametrize("problem", [WIDE, pytest.param(COMBINED, marks=pytest.mark.slow)])
def test_bayes_regret_agrees_with_plain_play_for_agents_with_and_without_the_count(problem):
    counting = Rule(lambda remaining, position, initial, demands: np.maximum(2 + demands // 3 - position, 0))
    for agent in (keep(3, 60), counting, Rule(lambda *_: 0)):
        result = score(agent, problem, episodes=4_000)
        assert result.method == "regret"
        assert result.cost == pytest.approx(result.sample_mean, abs=4 * (result.sample_stderr + result.stderr))
    once = final_order(problem)
    result = score(once, episodes=8_000)
    assert result.cost == pytest.approx(once.expected_cost, abs=4 * result.stderr)


def test_the_count_reaches_a_policy_through_the_environment():
    best = solve(WIDE)
    env = gym.make("FinalPhase-v0", problem=WIDE, observation="count")
    assert score(lambda seen: best.predict(seen)[0], env, episodes=300).gap < 1e-5
    for ask in (lambda: best.order(1, 0), lambda: best.level(1), lambda: best.predict(np.zeros(3))):
        with pytest.raises(ValueError, match="demands so far"):
            ask()
