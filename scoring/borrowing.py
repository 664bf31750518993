"""Playing a user's environment and handing it back as it was, so that a score can be taken in mid-training.

The very objects are played and then restored, rather than copies of them: an agent may hold on to some of them.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode

from finalphase.envs import Problem
from finalphase.envs.base import Simulated
from finalphase.scoring.wrappers import on_each_process

_DEPTH = 6
_NOT_STATE = {"builtins", "io", "logging", "matplotlib", "multiprocessing", "numba", "threading", "torch"}
# Normalisers stop learning, and monitors stop writing to their files.
_WHILE_BORROWED = {"training": False, "_update_running_mean": False, "results_writer": None}

Undo = list[Callable[[], object]]
_loans: list[Undo] = []  # those open in this process


@contextmanager
def borrowed(env: Any, pinned: Problem | None = None) -> Iterator[None]:
    """Afterwards, the episodes under way, the random streams and all statistics are as they were.

    Meanwhile every episode of a range's environment plays the ``pinned`` problem.
    """
    base = env.unwrapped
    # Gymnasium's subprocesses note in a local variable, out of our reach, that the next step must be a reset.
    resets_apart = isinstance(base, AsyncVectorEnv) and base.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    on_each_process(env, _lend, pinned)
    try:
        yield
    finally:
        if resets_apart:
            base.reset()  # clears that note
        on_each_process(env, _take_back, resets_apart)


@contextmanager
def restored(objects: Iterable[Any]) -> Iterator[None]:
    """Put the state of these objects back afterwards."""
    undo = _snapshot(objects)
    try:
        yield
    finally:
        for action in undo:
            action()


def _lend(layers: list[Any], pinned: Problem | None) -> None:
    _loans.append(_snapshot(layers))
    for layer in layers:
        own = vars(layer)
        own.update({name: value for name, value in _WHILE_BORROWED.items() if name in own})
        if "_options" in own and "_seeds" in own:  # Stable-Baselines3 keeps these for the next reset
            own["_options"] = [{} for _ in own["_options"]]
        if isinstance(layer, Simulated):
            layer.simulator.meter = None
            vars(layer.simulator)["pinned"] = pinned


def _take_back(layers: list[Any], resets_apart: bool) -> None:
    for action in _loans.pop():
        action()
    if resets_apart and isinstance(layers[-1], Simulated) and layers[-1].simulator.states["done"][0]:
        _reset_at_next_step(layers[0])


def _reset_at_next_step(env: Any) -> None:
    def reset(**options: Any) -> Any:
        del env.step, env.reset
        return env.reset(**options)

    def step(action: Any) -> tuple[Any, ...]:
        observation, info = reset()
        return observation, 0, False, False, info

    env.step, env.reset = step, reset


def _snapshot(objects: Iterable[Any]) -> Undo:
    """Actions that put back, in place, all containers, arrays and generators within reach of the objects."""
    undo: Undo = []
    seen: dict[int, Any] = {}
    waiting = deque((vars(own), _DEPTH) for own in objects if hasattr(own, "__dict__"))
    while waiting:
        value, depth = waiting.popleft()
        if id(value) in seen or not depth:
            continue
        seen[id(value)] = value
        inner: Iterable[Any] = ()
        if isinstance(value, np.ndarray):
            if value.flags.writeable:
                undo.append(partial(np.copyto, value, value.copy()))
        elif isinstance(value, np.random.Generator):
            undo.append(partial(setattr, value.bit_generator, "state", value.bit_generator.state))
        elif isinstance(value, np.random.RandomState):
            undo.append(partial(value.set_state, value.get_state()))
        elif isinstance(value, dict | list | deque | set):
            refill = value.update if isinstance(value, dict | set) else value.extend
            undo += [value.clear, partial(refill, dict(value) if isinstance(value, dict) else list(value))]
            inner = value.values() if isinstance(value, dict) else value
        elif isinstance(value, tuple):
            inner = value
        elif _holds_state(value):
            inner = [vars(value)]
        waiting.extend((own, depth - 1) for own in inner if not isinstance(own, int | float | str))
    return undo


def _holds_state(value: Any) -> bool:
    kind = type(value)
    if isinstance(value, type) or hasattr(kind, "predict") or not hasattr(value, "__dict__"):
        return False
    packages = {base.__module__.partition(".")[0].lstrip("_") for base in kind.__mro__[:-1]}
    return not packages & _NOT_STATE
