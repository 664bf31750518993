"""The JAX environment against the Gymnasium vector environment, and the example PPO against stock PPO."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import jax
import numpy as np
from jax import Array

from finalphase.benchmark.speed.timing import Measurement, median_seconds
from finalphase.envs import Problem
from finalphase.envs.jax import make_env_and_params
from finalphase.envs.jax.dynamics import State
from finalphase.support.arrays import Ints

COPIES = 1_024
_STEPS = 300


def jax_environment() -> Iterator[Measurement]:
    """Steps a second at 1,024 copies, in the same modes and with the same random actions."""
    for observation, reward, target, times_peer in (
        ("position", "expected", "2 × peer", 2.0),
        ("pipeline", "realized", "peer / 3", 1 / 3),
    ):
        vector_env = gym.make_vec("FinalPhase-v0", COPIES, observation=observation, reward=reward)
        vector_env.action_space.seed(0)
        actions = np.array([vector_env.action_space.sample() for _ in range(_STEPS)])
        players = [_jax_player(actions, observation, reward), _gymnasium_player(actions, vector_env)]
        ours, peer = (actions.size / seconds / 1e6 for seconds in median_seconds(*players, repeats=25))
        name = f"JAX environment, {observation}, {reward} reward, {COPIES:,} copies"
        yield Measurement(name, ours, "M steps/s", "Gymnasium vector", peer, target, ours >= times_peer * peer)


def _gymnasium_player(actions: Ints, env: gym.vector.VectorEnv[Any, Any, Any]) -> Callable[[], None]:
    env.reset(seed=0)

    def play() -> None:
        for row in actions:
            env.step(row)

    return play


def _jax_player(actions: Ints, observation: str, reward: str) -> Callable[[], object]:
    """Splitting keys is part of the time, and so is keeping all that a learner reads. Compiling is not."""
    env, params = make_env_and_params(Problem(), observation=observation, reward=reward)
    reset = jax.vmap(env.reset, in_axes=(0, None))
    step = jax.vmap(env.step, in_axes=(0, 0, 0, None))

    def step_all(states: State, inputs: tuple[Array, Array]) -> tuple[State, tuple[Array, Array, Array]]:
        key, row = inputs
        observations, states, rewards, done, _ = step(jax.random.split(key, COPIES), states, row, params)
        return states, (observations, rewards, done)

    @jax.jit
    def play(key: Array, rows: Array) -> object:
        _, states = reset(jax.random.split(key, COPIES), params)
        return jax.lax.scan(step_all, states, (jax.random.split(key, len(rows)), rows))

    first_key = jax.random.key(0)
    on_device = jax.device_put(actions.astype(np.int32))
    return lambda: jax.block_until_ready(play(first_key, on_device))
