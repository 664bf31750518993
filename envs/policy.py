"""The base of every policy that this project ships."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.columns import DEMANDS, INITIAL, POSITION, REMAINING, SHARED, WIDTHS
from finalphase.envs.modes import BaseModes, Modes
from finalphase.envs.problem import Problem
from finalphase.envs.ranges.problem import ProblemRange
from finalphase.support.arrays import Bools, Floats, Ints


def modes_of(env: Any) -> BaseModes:
    """The problem and modes of a finalphase environment: single, vector or Stable-Baselines3, wrapped or not."""
    try:
        found = _modes_of_copies(env.unwrapped)
    except AttributeError:
        found = []
    if not found or not isinstance(found[0], BaseModes):
        raise ValueError(f"expected a finalphase environment, not {env!r}")
    if any(modes != found[0] for modes in found):
        raise ValueError("the copies of this vector environment differ in their problem or modes")
    return found[0]


def _modes_of_copies(base: Any) -> list[Any]:
    if hasattr(base, "modes"):
        return [base.modes]
    # Asking a subprocess for an attribute that it lacks would kill it.
    if hasattr(base, "has_attr") and not base.has_attr("modes"):
        return []
    return list(base.get_attr("modes"))


class Policy(ABC):
    """A rule that orders by remaining time and inventory position, and perhaps by the demands so far."""

    reads_count = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._modes = Modes(problem, "count" if self.reads_count else "position")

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

    def sampling(self) -> Self | None:
        """This policy with its exploration noise, or None if it has none."""
        return None

    def acting_in(self, env: Any) -> Self:
        """This policy, with `predict` giving the actions of ``env``: an environment, or an action mode's name."""
        modes = replace(self._modes, action=env) if isinstance(env, str) else modes_of(env)
        if not isinstance(modes, Modes):
            raise ValueError(f"a policy for one stock point cannot act on a {type(modes.problem).__name__}")
        if self.reads_count and modes.observation != "count":
            raise ValueError('this policy reads the demands so far: make the environment with observation="count"')
        player = copy.copy(self)
        player._modes = modes
        return player

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """Stable-Baselines3's interface. The actions are levels, unless `acting_in` chose another mode."""
        seen = np.asarray(observation)
        if seen.ndim not in (1, 2) or seen.shape[-1] < SHARED:
            raise ValueError(f"expected observations of a finalphase environment, not an array of shape {seen.shape}")
        if self.reads_count and seen.shape[-1] != WIDTHS["count"]:
            raise ValueError('this policy reads the demands so far: make the environment with observation="count"')
        rows = np.atleast_2d(seen).T
        policy = self if deterministic else self.sampling() or self
        remaining = rows[REMAINING]
        if isinstance(self._modes.problem, ProblemRange):  # whose unit of time is the horizon
            remaining = remaining * self.problem.horizon
        counts = {"demands": rows[DEMANDS]} if self.reads_count else {}
        parts = policy.order(remaining, rows[POSITION], rows[INITIAL], **counts)
        actions = self._modes.encode(parts, rows[POSITION].astype(np.int64))
        return (actions if seen.ndim == 2 else np.asarray(actions[0])), None


class CountPolicy(Policy):
    """A policy that may read the demands so far."""

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        return self._order_by_count(remaining, position, initial, np.zeros_like(position))

    @abstractmethod
    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        """`order`, for flat arrays of one length."""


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
    if values.dtype.kind not in "iu" and not (np.isfinite(values) & (values == np.rint(values))).all():
        raise ValueError(f"{name} must be a whole number")
    return values.astype(np.int64, copy=False)
