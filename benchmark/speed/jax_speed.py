"""The JAX environment against the Gymnasium vector environment, and the example PPO against stock PPO.

JAX would spread over all cores, and its peers would not. So each comparison runs in a process that keeps to one.
"""

import multiprocessing
import os
import runpy
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gymnasium as gym
import jax
import numpy as np
from jax import Array

from finalphase.agents.make_env import env_maker
from finalphase.benchmark.speed.timing import PACE, Measurement, Task, median_seconds, player
from finalphase.envs import Problem
from finalphase.envs.jax import make_env_and_params
from finalphase.envs.jax.dynamics import State
from finalphase.support.arrays import Ints

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "jax_ppo.py"
COPIES = 1_024
_STEPS = 300
_TRAINING_STEPS = 1_000_000


def jax_environment() -> Iterator[Measurement]:
    """Steps a second at 1,024 copies, in the same modes and with the same random actions."""
    with _process_on_one_core() as process:
        yield process.submit(_compare_steps, "position", "expected", target=2).result()
        yield process.submit(_compare_steps, "pipeline", "realized", target=1 / 3).result()


def jax_training() -> Iterator[Measurement]:
    """The example's time on the task ``clean``, compiling included. It needs a clone and the train extra."""
    if not EXAMPLE.exists():
        raise ModuleNotFoundError("only an install from a clone (pip install -e) has examples/jax_ppo.py")
    with _process_on_one_core() as process:
        yield process.submit(_compare_training, _TRAINING_STEPS).result()


def _process_on_one_core() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=_keep_to_one_core)


def _keep_to_one_core() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):  # only Linux has it
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def _compare_training(steps: int) -> Measurement:
    from finalphase.agents.model_free.stock import stock_ppo  # only this comparison needs the train extra

    make_env = env_maker(Problem(), observation="position", reward="expected")
    stock_ppo(make_env, 1, 0)  # so that neither time holds imports, or numba's compiling
    make_env(vector="jax")
    seconds = []
    for learn in (runpy.run_path(str(EXAMPLE))["learn"], stock_ppo):
        start = time.perf_counter()
        learn(make_env, steps, 0)
        seconds.append(time.perf_counter() - start)
    ours, peer = seconds
    return Measurement(f"JAX example PPO, {steps:,} steps", ours, "s", "unmodified PPO", peer, target=1 / 2)


def _compare_steps(observation: str, reward: str, target: float) -> Measurement:
    vector_env = gym.make_vec("FinalPhase-v0", COPIES, observation=observation, reward=reward)
    vector_env.action_space.seed(0)
    actions = np.array([vector_env.action_space.sample() for _ in range(_STEPS)])
    players = [_jax_player(actions, observation, reward), player(vector_env, list(actions))]
    ours, peer = (actions.size / seconds / 1e6 for seconds in median_seconds(*players, repeats=25))
    name = f"JAX environment, {observation}, {reward} reward, {COPIES:,} copies"
    return Measurement(name, ours, PACE, "Gymnasium vector", peer, target)


def _jax_player(actions: Ints, observation: str, reward: str) -> Task:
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
    return lambda: jax.block_until_ready(play(first_key, on_device))  # type: ignore[no-untyped-call]
