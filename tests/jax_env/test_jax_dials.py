"""The dials of the JAX environment, against the same keys without them and against the Gymnasium environment."""

import jax
import numpy as np
import pytest
from jax_play import erratic_policy, play, replay
from scipy import stats

from finalphase import Problem
from finalphase.jax import make

SHORT = Problem(horizon=2)


def played(**dials):
    env, _ = make(SHORT, six_values=True, regret=True, **dials)
    return env, play(env, erratic_policy(env), 300)


@pytest.fixture(scope="module")
def plain():
    return played()[1]


def test_delay_and_scale_pay_what_the_gymnasium_environment_pays():
    env, steps = played(reward_delay=3, reward_scale=0.01)
    live = steps.live
    assert not steps.reward[:3][~steps.terminated[:3] & live[:3]].any()
    np.testing.assert_allclose(steps.reward[live], replay(env, steps).reward[live], rtol=3e-5, atol=1e-6)


def test_noise_and_distractors_have_their_laws_and_change_nothing_else(plain):
    env, steps = played(reward_noise=4, reward_scale=10, distractors=2)
    live = plain.live
    for name in ("time", "ordered", "demand", "regret"):
        np.testing.assert_allclose(getattr(steps, name), getattr(plain, name), rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(steps.observation[..., :3], plain.observation)
    assert env.observation_space().shape == steps.final_observation.shape[2:] == (5,)

    noise = (steps.reward / 10 - plain.reward) / 4
    assert stats.kstest(noise[live], "norm").pvalue > 1e-3
    assert stats.kstest(steps.observation[1:, :, 3:].ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef([noise[0], steps.time[0], steps.time[1], *steps.observation[1:3, :, 3]])
    correlations[1, 2] = correlations[2, 1] = 0  # a later time follows an earlier one
    assert np.abs(correlations - np.eye(5)).max() < 0.25


def test_noise_follows_all_actions_so_far_and_an_error_is_not_delayed():
    env, params = make(Problem(), reward_noise=1, reward_delay=8, distractors=1)

    def rewards(*actions):
        _, state = env.reset(jax.random.key(0), params)
        paid = []
        for number, action in enumerate(actions):
            _, state, reward, *_ = env.step(jax.random.key(number), state, action, params)
            paid.append(float(reward))
        return np.array(paid)

    assert (rewards(30, 1, 1, 1) == rewards(30, 1, 1, 1)).all()
    assert (rewards(30, 1, 1, 1) == rewards(30, 2, 1, 1)).tolist() == [True, False, False, False]
    assert np.isnan(rewards(30, -1)).tolist() == [False, True]
    assert env.reset(jax.random.key(0))[0][3] != env.reset(jax.random.key(1))[0][3]
    with pytest.raises(ValueError, match="reward_scale"):
        make(reward_scale=0)
