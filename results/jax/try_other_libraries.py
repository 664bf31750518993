"""Train rejax's PPO on the JAX environment, and hold the six-value option against gymnax's own interface.

Neither library is a dependency. Run this where both are installed beside finalphase:

python results/jax/try_other_libraries.py > results/jax/other_libraries.json
"""

import json
from importlib.metadata import version

import gymnax
import jax
import numpy as np
from gymnax.wrappers import FlattenObservationWrapper, LogWrapper
from rejax import PPO

from finalphase import Problem
from finalphase.jax import make

KEY = jax.random.key(0)
PROBLEM = Problem(horizon=1)


def rejax_costs() -> list[float]:
    """An episode's mean cost in rejax's own evaluation, before and after training with its default settings."""
    env, params = make(PROBLEM, observation="pipeline")
    ppo = PPO.create(env=env, env_params=params, eval_freq=131_072, total_timesteps=131_072)
    _, (_, returns) = jax.jit(ppo.train)(KEY)
    return [round(-float(mean), 2) for mean in returns.mean(axis=1)]


def check_six_values() -> None:
    """The values and the info are laid out as CartPole's, and gymnax's wrappers add up an episode rightly."""
    env, params = make(PROBLEM, six_values=True)
    cart_pole, cart_pole_params = gymnax.make("CartPole-v1")
    ours = env.step(KEY, env.reset(KEY, params)[1], 1, params)
    theirs = cart_pole.step(KEY, cart_pole.reset(KEY, cart_pole_params)[1], 1, cart_pole_params)
    assert len(ours) == len(theirs) == 6
    assert [(value.shape, value.dtype) for value in ours[2:5]] == [(value.shape, value.dtype) for value in theirs[2:5]]
    assert {"terminated", "truncated", "final_observation"} <= ours[5].keys() & theirs[5].keys()

    wrapped = LogWrapper(FlattenObservationWrapper(env))
    _, state = wrapped.reset(KEY, params)
    total = 0.0
    for key in jax.random.split(KEY, params.max_steps_in_episode):
        _, state, reward, terminated, _, info = wrapped.step(key, state, 5, params)
        total += reward
        if terminated:
            break
    np.testing.assert_allclose(info["returned_episode_returns"], total, rtol=1e-6)


if __name__ == "__main__":
    check_six_values()
    versions = {name: version(name) for name in ("rejax", "gymnax", "jax")}
    print(json.dumps({"versions": versions, "rejax_costs_before_and_after": rejax_costs()}))
