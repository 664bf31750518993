"""What every policy for one part offers: its levels, its orders, and actions in each mode."""

import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy

from finalphase import Problem, score, solve
from finalphase.agents import FinalPhaseVecEnv
from finalphase.baselines import BASELINES
from finalphase.envs.part.modes import ACTIONS


def test_levels_and_orders_take_scalars_and_arrays():
    best = solve(Problem())
    assert best.level([0.2, 0.35, 0.36, 0.5, 1, 9]).tolist() == [-math.inf, -math.inf, 0, 1, 3, 4]
    assert (best.level(0.1), best.level(2), best.order(10, 0, True), best.order(5, -2, False)) == (-math.inf, 4, 24, 6)
    assert best.order([[0.1], [5]], [-1, 3, 9], False).tolist() == [[0, 0, 0], [5, 1, 0]]
    with pytest.raises(ValueError, match="whole number"):
        best.order(5, 0.5, False)


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_plays_alike_in_every_action_mode(name):
    problem = Problem(horizon=3, setup_cost=1)
    policy = BASELINES[name](problem)
    returns = []
    for action in ACTIONS:
        env = FinalPhaseVecEnv(200, problem, action=action)
        env.seed(0)
        returns.append(evaluate_policy(policy.acting_in(env), env, 400, return_episode_rewards=True)[0])
    assert returns[0] == returns[1] == returns[2]
    assert -np.mean(returns[0]) == pytest.approx(score(policy).cost, abs=4 * np.std(returns[0]) / 20)


def test_predict_gives_level_actions_by_default():
    env = gym.make("FinalPhase-v0")
    action, state = solve(Problem()).predict(env.reset(seed=0)[0])
    assert (env.step(action)[4]["ordered"], state) == (24, None)
