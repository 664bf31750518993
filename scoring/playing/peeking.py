"""Refusing an agent that steps a copy of its environment, which holds the true future. Regret would misprice it.

A slight peek hides within the sampling error, so the comparison with the plain average cannot show it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from finalphase.envs.core.simulator import Simulator
from finalphase.scoring.playing.arrays import Array

_is_forbidden = ContextVar("peeking_is_forbidden", default=False)


@contextmanager
def forbidding_peeks(forbidden: bool) -> Iterator[None]:
    """Say whether the episodes that are played meanwhile refuse such an agent."""
    token = _is_forbidden.set(forbidden)
    try:
        yield
    finally:
        _is_forbidden.reset(token)


def meter_for(simulator: Simulator) -> Any:
    """The meter of a simulator while it is recorded. A score's steps count against no budget."""
    return _Lookout(simulator) if _is_forbidden.get() else None


class _Lookout:
    """A meter that allows every step. A copy of the simulator gets one that refuses to go on with the same demand."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def __call__(self, simulator: Simulator) -> None:
        pass

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_refuse_true_future, self._simulator.states["demand_stream"].copy())


def _refuse_true_future(true_streams: Array, simulator: Simulator) -> None:
    if np.isin(simulator.states["demand_stream"], true_streams).any():
        raise ValueError(
            "this agent steps a copy of its environment, which holds the true future demand, and a regret estimate "
            "would be wrong. Plan on finalphase.branch(env, seeds) instead, whose copies draw futures of their own; "
            'or use method="sampled" to score it with what it foresees'
        )
