import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from finalphase import Problem, score
from finalphase.agents import env_maker
from finalphase.agents.model_free.stock import stock_dqn, stock_ppo

MAKE_ENV = env_maker(Problem(horizon=1), reward="expected")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learn", "algorithm", "more_updates"),
    [(stock_ppo, PPO, {"n_steps": 4, "batch_size": 256}), (stock_dqn, DQN, {"gradient_steps": 4, "batch_size": 64})],
)
def test_a_stock_learner_is_the_librarys_own_and_learns(learn, algorithm, more_updates):
    model, env = learn(MAKE_ENV, 30_000, seed=0, **more_updates)
    assert type(model) is algorithm
    assert type(model.policy) is algorithm.policy_aliases["MlpPolicy"]
    untrained_gap = score(*learn(MAKE_ENV, 0, seed=0), episodes=200).gap
    assert score(model, env, episodes=200).gap < 0.3 < untrained_gap


def test_runs_with_neighbouring_seeds_share_no_demands():
    def first_demand_times(seed):
        model, env = stock_ppo(MAKE_ENV, 0, seed)
        plain = env.unwrapped
        plain.seed(model.seed)
        plain.reset()
        remaining = plain.step(np.ones(plain.num_envs, int))[0][:, 0]
        return set(remaining[remaining < 1])

    first, second = first_demand_times(0), first_demand_times(1)
    assert len(first) > 200
    assert first & second == set()
