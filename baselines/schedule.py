"""The form that every solver gives a policy for one part: two levels that depend on the remaining time.

When the position is at or below the *reorder level*, the policy orders up to the *level*. Without a set-up cost, the
reorder level is one below the level, so each demand is replaced at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs import Problem
from finalphase.envs.part.policy import CountPolicy, checked_counts, checked_times
from finalphase.support.arrays import Bools, Floats, Ints

NEVER = -math.inf  # the level that orders nothing, whatever the position

# The kinds of solution.
OPTIMAL = "optimal"
BEST_KNOWN = "best known"
HEURISTIC = "heuristic"


def as_level(level: float) -> float:
    """A level as an int, or minus infinity."""
    return int(level) if math.isfinite(level) else NEVER


@dataclass(frozen=True, eq=False)
class Schedule:
    """At a position of at most ``reorder_levels[k]``, order up to ``levels[k]``.

    Entry k holds while the remaining time is above ``switches[k - 1]`` and at most ``switches[k]``. So the first entry
    is the one at the end of the horizon.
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
                "remaining_from": float(edges[entry + 1]),
                "remaining_to": float(edges[entry]),
                "reorder_level": as_level(self.reorder_levels[entry]),
                "level": as_level(self.levels[entry]),
            }
            for entry in reversed(range(len(self.levels)))
            if edges[entry + 1] > edges[entry]
        ]


class SchedulePolicy(CountPolicy):
    """Order up to ``initial_level`` at time 0, and follow ``schedule`` afterwards.

    Given a list of schedules, it follows ``schedules[n]`` after n demands, and the last one beyond.
    ``schedule`` is then the one for no demand.
    """

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule | Sequence[Schedule],
        initial_level: float,
        initial_reorder_level: float | None = None,
    ) -> None:
        self.schedules = [schedule] if isinstance(schedule, Schedule) else list(schedule)
        self.schedule = self.schedules[0]
        self.reads_count = len(self.schedules) > 1
        super().__init__(problem)
        if initial_reorder_level is None:
            initial_reorder_level = initial_level - 1
        self.initial_level = as_level(initial_level)
        self.initial_reorder_level = as_level(initial_reorder_level)

    @property
    def max_level(self) -> float:
        """The highest order-up-to level after time 0."""
        return as_level(max(schedule.levels.max() for schedule in self.schedules))

    @property
    def first_order(self) -> int:
        """The parts to buy at time 0."""
        return int(self.order(self.problem.horizon, self.problem.initial_stock, True))

    def level(self, remaining: ArrayLike, demands: ArrayLike | None = None) -> Any:
        """The order-up-to level after time 0; minus infinity where nothing is ordered. Arrays give an array."""
        levels, _ = self._levels(*self._checked(remaining, demands))
        return _level_or_array(levels)

    def reorder_level(self, remaining: ArrayLike, demands: ArrayLike | None = None) -> Any:
        """The highest position at which an order is placed after time 0. Arrays give an array."""
        _, reorder_levels = self._levels(*self._checked(remaining, demands))
        return _level_or_array(reorder_levels)

    def _checked(self, remaining: ArrayLike, demands: ArrayLike | None) -> tuple[Floats, Ints]:
        if demands is None and self.reads_count:
            raise ValueError("this policy learns the demand rate: give demands=, the number of demands so far")
        times, counts = np.broadcast_arrays(checked_times(remaining), checked_counts(demands))
        return times, counts

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        levels, reorder_levels = self._levels(remaining, demands)
        level = np.where(initial, self.initial_level, levels)
        reorder_level = np.where(initial, self.initial_reorder_level, reorder_levels)
        return np.where(position <= reorder_level, level - position, 0).astype(np.int64)

    def _levels(self, remaining: Floats, demands: Ints) -> tuple[Floats, Floats]:
        """The order-up-to and reorder levels in force."""
        if self.reads_count:
            schedule = self._joined
            entry = schedule.index(self._key(remaining, np.minimum(demands, len(self.schedules) - 1)))
        else:
            schedule = self.schedule
            entry = schedule.index(remaining)
        return schedule.levels[entry], schedule.reorder_levels[entry]

    @cached_property
    def _joined(self) -> Schedule:
        """All schedules end to end, with a `_key` for each switch, so that one search serves any mix of counts."""
        keys = [self._key(np.append(schedule.switches, np.inf), count) for count, schedule in enumerate(self.schedules)]
        levels = np.concatenate([schedule.levels for schedule in self.schedules])
        reorder_levels = np.concatenate([schedule.reorder_levels for schedule in self.schedules])
        return Schedule(np.concatenate(keys), levels, reorder_levels)

    def _key(self, remaining: Floats, demands: Ints | int) -> Floats:
        """One number that sorts by count and then by time: the count, plus a fraction below 1 for the time."""
        return demands + np.clip(remaining / self.problem.horizon, 0, 1.5) / 2


def _level_or_array(levels: Floats) -> float | Floats:
    return levels if np.ndim(levels) else as_level(float(levels))


class Solution(SchedulePolicy):
    """A schedule whose cost is known.

    Attributes:
        kind: ``"optimal"``, ``"best known"`` or ``"heuristic"``.
        expected_cost: the expected total cost from time 0.
        stderr: its standard error; 0 unless lead times are random.
    """

    def __init__(self, policy: SchedulePolicy, kind: str, expected_cost: float, stderr: float = 0.0) -> None:
        super().__init__(policy.problem, policy.schedules, policy.initial_level, policy.initial_reorder_level)
        self.kind = kind
        self.expected_cost = float(expected_cost)
        self.stderr = float(stderr)

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        result: dict[str, Any] = {
            "kind": self.kind,
            "initial_level": self.initial_level,
            "first_order": self.first_order,
            "max_level": self.max_level,
            "expected_cost": self.expected_cost,
            "stderr": self.stderr,
        }
        if self.reads_count:
            result["schedules"] = [schedule.rows(self.problem.horizon) for schedule in self.schedules]
        else:
            result["schedule"] = self.schedule.rows(self.problem.horizon)
        return result

    def __repr__(self) -> str:
        return f"<{self.kind} policy: initial level {self.initial_level}, expected cost {self.expected_cost:.8g}>"
