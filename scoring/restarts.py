"""Counting the steps of a user's loop that only restart an episode.

Gymnasium's next-step autoreset spends a call of ``step`` on a ``reset`` of the environment within. That environment
cannot tell such a reset from the user's own, so the user's are marked as they pass the layer that does the autoreset.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from finalphase.envs.core.env_base import Simulated
from finalphase.scoring.layers import AnyEnv, layers, on_each_base


@contextmanager
def restarts_counted(env: AnyEnv, journal_name: str) -> Iterator[None]:
    """For a while, let the journals of this name within ``env`` note each step that only restarts their episode."""
    layer = next(filter(_resets_in_a_step, layers(env)), None)
    if layer is None:
        yield
        return
    on_each_base(layer, _count_resets, journal_name, True)
    earlier = vars(layer).get("reset")  # of another watcher
    layer.reset = _UsersReset(layer, journal_name)
    try:
        yield
    finally:
        vars(layer).pop("reset", None)
        if earlier is not None:
            layer.reset = earlier


class _UsersReset:
    """A layer's ``reset``, which counts as no step. It is no closure, so a copy of the layer resets only itself."""

    def __init__(self, layer: AnyEnv, journal_name: str) -> None:
        self._layer = layer
        self._reset = layer.reset
        self._journal_name = journal_name

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        on_each_base(self._layer, _count_resets, self._journal_name, False)
        result = self._reset(*arguments, **keywords)
        on_each_base(self._layer, _count_resets, self._journal_name, True)
        return result


def _resets_in_a_step(layer: AnyEnv) -> bool:
    if isinstance(layer, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return AutoresetMode(layer.autoreset_mode) is AutoresetMode.NEXT_STEP
    return isinstance(layer, gym.wrappers.Autoreset)


def _count_resets(base: Simulated, journal_name: str, as_steps: bool) -> None:
    journal = base.simulator.journals.get(journal_name)
    if journal is not None:  # a copy of the environment has none
        journal.resets_are_steps = as_steps
