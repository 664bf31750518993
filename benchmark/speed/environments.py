"""The speed of the environments beside CartPole's, and the wait at the first step after an install."""

import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from finalphase.benchmark.speed.timing import Measurement, median_seconds, process_seconds

Env = gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any]

PEER = "CartPole-v1"
# For each id: the keywords that give it level actions, and the action of a base-stock policy. That orders up to
# 4 parts after every demand, the best level of the basic case. With kits it orders up to 8, and keeps all four full.
BASE_STOCK: dict[str, tuple[dict[str, Any], ArrayLike]] = {
    "FinalPhase-v0": ({}, 5),
    "FinalPhaseRange-v0": ({}, 5),
    "FinalPhaseKits-v0": ({"action": "level"}, [9, 1, 1, 1, 1]),
}
STEPS_BY_COPIES = {1: 5_000, 128: 600, 1_024: 300, 8_192: 60}  # in one timed turn
_TURNS = 25

_FIRST_STEP = "import gymnasium, finalphase\nenv = gymnasium.make('FinalPhase-v0')\nenv.reset(seed=0)\nenv.step(5)"


def steps() -> Iterator[Measurement]:
    """Steps a second, resets included. Random levels seldom order anything, so base stock is the fairer test."""
    for copies, step_count in STEPS_BY_COPIES.items():
        size = "single" if copies == 1 else f"{copies:,} copies"
        players = {
            f"{env_id}, {size}, base stock": base_stock_player(env_id, copies, step_count) for env_id in BASE_STOCK
        }
        peer_player = random_player(PEER, copies, step_count)
        peer_seconds, *own_seconds = median_seconds(peer_player, *players.values(), repeats=_TURNS)
        millions = step_count * copies / 1e6
        for name, seconds in zip(players, own_seconds, strict=True):
            yield Measurement(name, millions / seconds, "M steps/s", peer=PEER, peer_value=millions / peer_seconds)


def first_step() -> Iterator[Measurement]:
    """A fresh process from its start to the end of its first step: with nothing compiled yet, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        cold = process_seconds("-c", _FIRST_STEP, variables={"NUMBA_CACHE_DIR": cache})
        warm = process_seconds("-c", _FIRST_STEP, variables={"NUMBA_CACHE_DIR": cache})
    yield Measurement("first step after an install", cold, "s", peer="a later start", peer_value=warm)


def random_player(env_id: str, copies: int, step_count: int) -> Callable[[], None]:
    """A function that takes so many steps with random actions, which are drawn beforehand."""
    env = _make(env_id, copies)
    env.action_space.seed(0)
    return player(env, [env.action_space.sample() for _ in range(step_count)])


def base_stock_player(env_id: str, copies: int, step_count: int) -> Callable[[], None]:
    """The same under a base-stock policy, which is one and the same level action at every step."""
    keywords, action = BASE_STOCK[env_id]
    actions = np.array([action] * copies)
    return player(_make(env_id, copies, **keywords), [actions[0] if copies == 1 else actions] * step_count)


def _make(env_id: str, copies: int, **keywords: Any) -> Env:
    return gym.make(env_id, **keywords).unwrapped if copies == 1 else gym.make_vec(env_id, copies, **keywords)


def player(env: Env, actions: list[ArrayLike]) -> Callable[[], None]:
    """A function that takes these actions."""
    env.reset(seed=0)
    is_single = isinstance(env, gym.Env)

    def play() -> None:
        for action in actions:
            terminated = env.step(action)[2]
            if is_single and terminated:
                env.reset()

    return play
