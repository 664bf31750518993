"""The base of every policy for one part."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import INITIAL, POSITION, SHARED, BaseModes
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.records import COUNT_COLUMNS, WIDTHS
from finalphase.support.arrays import Bools, Floats, Ints

_NEEDS_THE_COUNT = 'this policy reads the demands so far: make the environment with observation="count"'


class Policy(BasePolicy):
    """A rule that orders by remaining time and inventory position, and perhaps by the demands so far."""

    reads_count = False
    problem: Problem
    _modes: Modes

    def __init__(self, problem: Problem) -> None:
        Problem.expect(problem, type(self).__name__)
        super().__init__(Modes(problem, observation="count" if self.reads_count else "position"))

    @abstractmethod
    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        """`order`, for flat arrays of one length."""

    def order(
        self, remaining: ArrayLike, position: ArrayLike, initial: ArrayLike = False, demands: ArrayLike | None = None
    ) -> Any:
        """The parts to order. Scalars give an int, and arrays an array.

        Args:
            remaining: the time left until the horizon.
            position: on hand + on order - backorders.
            initial: true at time 0.
            demands: the number of demands so far. A policy for an uncertain rate needs it after time 0.
        """
        if demands is None and self.reads_count and not np.all(initial):
            raise ValueError("this policy learns the demand rate: give demands=, the number of demands so far")
        times, positions, firsts, counts = np.broadcast_arrays(
            checked_times(remaining), _whole("position", position), initial, checked_counts(demands)
        )
        parts = self._order_by_count(times.ravel(), positions.ravel(), firsts.ravel().astype(np.bool_), counts.ravel())
        return parts.reshape(times.shape) if times.ndim else int(parts[0])

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        """A policy that reads the count overrides this too."""
        return self._order(remaining, position, initial)

    def act(self, observations: Floats) -> Ints:
        """The parts to order for each row of observations."""
        remaining = self._modes.remaining_in(observations, self.problem)
        demands = self._counts_in(observations) if self.reads_count else 0
        return self._order_all(remaining, observations[:, POSITION], observations[:, INITIAL], demands)

    def _counts_in(self, observations: Floats) -> Floats:
        """The last column before any distractors. Those lie between 0 and 1, and the others are whole numbers."""
        is_fraction = (observations > 0) & (observations < 1)
        width = observations.shape[1] - self._modes.distractors
        while len(observations) and width > SHARED and is_fraction[:, width - 1].all():
            width -= 1
        if width not in (WIDTHS[mode] for mode in COUNT_COLUMNS):
            raise ValueError(_NEEDS_THE_COUNT)
        return observations[:, width - 1]

    def decide(self, simulator: Simulator, playing: Ints) -> Ints:
        """The orders of these copies. They follow from the state itself, which has more digits than an observation."""
        return self._order_all(*situation_in(simulator, playing))

    def _order_all(self, remaining: ArrayLike, position: ArrayLike, initial: ArrayLike, demands: ArrayLike) -> Ints:
        if self.reads_count:
            return np.asarray(self.order(remaining, position, initial, demands=demands))
        return np.asarray(self.order(remaining, position, initial))  # a user's subclass may not take the count

    def _check_modes(self, modes: BaseModes) -> None:
        if not isinstance(modes, Modes):
            raise ValueError(f"a policy for one stock point cannot act on a {type(modes.problem).__name__}")
        if self.reads_count and modes.observation not in COUNT_COLUMNS:
            raise ValueError(_NEEDS_THE_COUNT)


class CountPolicy(Policy):
    """A policy that may read the demands so far."""

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        return self._order_by_count(remaining, position, initial, np.zeros_like(position))

    @abstractmethod
    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        """`order`, for flat arrays of one length."""


def situation_in(simulator: Simulator, copies: Ints) -> tuple[Floats, Ints, Bools, Ints]:
    """The arguments of `Policy.order`, for these copies of one part."""
    states = simulator.states
    remaining = simulator.modes.problem.horizon - states["time"][copies]
    position = states["net_stock"][copies] + states["on_order"][copies]
    initial = states["decisions"][copies] == 0
    demands = states["demands"][copies].astype(np.int64)
    return remaining, position, initial, demands


def checked_times(remaining: ArrayLike) -> Floats:
    """Remaining times as an array."""
    times = np.asarray(remaining, np.float64)
    if np.isnan(times).any():
        raise ValueError("remaining time must not be NaN")
    return times


def checked_counts(demands: ArrayLike | None) -> Ints:
    """Numbers of demands as an array; None is 0."""
    counts = _whole("demands", 0 if demands is None else demands)
    if (counts < 0).any():
        raise ValueError("demands must not be negative")
    return counts


def _whole(name: str, given: ArrayLike) -> Ints:
    values = np.asarray(given)
    if values.dtype.kind not in "iu":
        is_whole = np.isfinite(values) & (values == np.rint(values))
        if not is_whole.all():
            raise ValueError(f"{name} must be a whole number")
    return values.astype(np.int64, copy=False)
