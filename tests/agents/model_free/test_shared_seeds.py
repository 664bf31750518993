from dataclasses import replace

import numpy as np
import pytest

from finalphase import Problem
from finalphase.agents import FinalPhaseVecEnv, learn_model_free
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.agents.model_free.shared_seeds import less_control_variate, share_seeds


def test_shared_noise_leaves_the_advantages_and_unrelated_ones_stay():
    generator = np.random.default_rng(0)
    own = generator.normal(size=(500, 8))
    shared = np.repeat(10 * generator.normal(size=(500, 2)), 4, axis=1)
    assert less_control_variate(own + shared, 4).std() < 1.3
    assert less_control_variate(own, 4) == pytest.approx(own, abs=0.15)


@pytest.mark.parametrize(("group", "different_demands"), [(1, 8), (4, 2)])
def test_the_copies_of_a_group_meet_the_same_demands(group, different_demands):
    env = FinalPhaseVecEnv(8, Problem())
    env.seed(0)
    share_seeds(env, group)
    env.reset()
    remaining = env.step(np.full(8, 5))[0][:, 0]
    assert len(set(remaining)) == different_demands
    assert len(set(remaining[:group])) == 1


def test_the_modified_ppo_trains_on_shared_seeds():
    env = FinalPhaseVecEnv(8, Problem())
    agent, _ = learn_model_free(replace(LEARNERS["ppo"], copies=8), lambda **_: env, steps=128, seed=0)
    remaining = agent.model.rollout_buffer.observations.reshape(8, 16, -1)[:, 1, 0]
    assert len(set(remaining)) == 2
