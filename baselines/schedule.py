"""Policies given by reorder and order-up-to levels that depend on the remaining time."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs import Policy, Problem
from finalphase.support.arrays import Bools, Floats, Ints

NEVER = -math.inf
OPTIMAL, BEST_KNOWN, HEURISTIC = "optimal", "best known", "heuristic"


def as_level(level: float) -> float:
    """A level as an int, or minus infinity."""
    return int(level) if math.isfinite(level) else NEVER


@dataclass(frozen=True, eq=False)
class Schedule:
    """At a position of at most ``reorder_levels[k]``, order up to ``levels[k]``.

    Entry k holds while the remaining time is above ``switches[k - 1]`` and at most ``switches[k]``.
    """

    switches: Floats
    levels: Floats
    reorder_levels: Floats

    @classmethod
    def order_up_to(cls, switches: ArrayLike, levels: ArrayLike) -> Self:
        """Order nothing until the first switch, and from each switch on keep the position at its level."""
        all_levels = np.concatenate([[NEVER], np.asarray(levels, np.float64)])
        return cls(np.asarray(switches, np.float64), all_levels, all_levels - 1)

    def index(self, remaining: ArrayLike) -> Ints:
        """The entry in force."""
        return np.asarray(np.searchsorted(self.switches, np.asarray(remaining, np.float64)))

    def rows(self, horizon: float) -> list[dict[str, float]]:
        """The entries that occur within the horizon, in order of time."""
        edges = np.clip([0.0, *self.switches, horizon], 0, horizon)
        return [
            {
                "remaining_from": float(edges[k + 1]),
                "remaining_to": float(edges[k]),
                "reorder_level": as_level(self.reorder_levels[k]),
                "level": as_level(self.levels[k]),
            }
            for k in reversed(range(len(self.levels)))
            if edges[k + 1] > edges[k]
        ]


class SchedulePolicy(Policy):
    """Order up to ``initial_level`` at time 0, and follow ``schedule`` afterwards."""

    def __init__(
        self, problem: Problem, schedule: Schedule, initial_level: float, initial_reorder_level: float | None = None
    ) -> None:
        super().__init__(problem)
        self.schedule = schedule
        self.initial_level = as_level(initial_level)
        self.initial_reorder_level = as_level(
            initial_level - 1 if initial_reorder_level is None else initial_reorder_level
        )

    @property
    def max_level(self) -> float:
        """The highest order-up-to level after time 0."""
        return as_level(self.schedule.levels.max())

    @property
    def first_order(self) -> int:
        """The parts to buy at time 0."""
        return int(self.order(self.problem.horizon, self.problem.initial_stock, True))

    def level(self, remaining: ArrayLike) -> Any:
        """The order-up-to level after time 0; minus infinity where nothing is ordered."""
        return self._look_up(self.schedule.levels, remaining)

    def reorder_level(self, remaining: ArrayLike) -> Any:
        """The highest position at which an order is placed after time 0."""
        return self._look_up(self.schedule.reorder_levels, remaining)

    def _look_up(self, levels: Floats, remaining: ArrayLike) -> Any:
        if np.isnan(remaining).any():
            raise ValueError("remaining time must not be NaN")
        found = levels[self.schedule.index(remaining)]
        return found if np.ndim(found) else as_level(float(found))

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        entry = self.schedule.index(remaining)
        level = np.where(initial, self.initial_level, self.schedule.levels[entry])
        reorder_level = np.where(initial, self.initial_reorder_level, self.schedule.reorder_levels[entry])
        return np.where(position <= reorder_level, level - position, 0).astype(np.int64)


class Solution(SchedulePolicy):
    """A schedule whose cost is known.

    Attributes:
        kind: ``"optimal"``, ``"best known"`` or ``"heuristic"``.
        expected_cost: the expected total cost from time 0.
        stderr: its standard error; 0 unless lead times are random.
    """

    def __init__(self, policy: SchedulePolicy, kind: str, expected_cost: float, stderr: float = 0.0) -> None:
        super().__init__(policy.problem, policy.schedule, policy.initial_level, policy.initial_reorder_level)
        self.kind = kind
        self.expected_cost = float(expected_cost)
        self.stderr = float(stderr)

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        names = ("kind", "initial_level", "first_order", "max_level", "expected_cost", "stderr")
        return {**{name: getattr(self, name) for name in names}, "schedule": self.schedule.rows(self.problem.horizon)}

    def __repr__(self) -> str:
        return f"<{self.kind} policy: initial level {self.initial_level}, expected cost {self.expected_cost:.8g}>"
