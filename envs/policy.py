"""The base of every policy that this project ships."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.modes import Modes
from finalphase.envs.problem import Problem
from finalphase.support.arrays import Bools, Floats, Ints


def modes_of(env: Any) -> Modes:
    """The problem and modes of a finalphase environment: single, vector or Stable-Baselines3, wrapped or not."""
    try:
        found = _modes_of_copies(env.unwrapped)
    except AttributeError:
        found = []
    if not found or not isinstance(found[0], Modes):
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
    """A rule that orders by remaining time and inventory position."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._modes = Modes(problem)

    @abstractmethod
    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        """`order`, for flat arrays of one length."""

    def order(self, remaining: ArrayLike, position: ArrayLike, initial: ArrayLike = False) -> Any:
        """The parts to order. ``initial`` is true at time 0. Scalars give an int, and arrays an array."""
        times, positions, firsts = np.broadcast_arrays(np.asarray(remaining, np.float64), position, initial)
        if np.isnan(times).any():
            raise ValueError("remaining time must not be NaN")
        if positions.dtype.kind not in "iu" and not (np.isfinite(positions) & (positions == np.rint(positions))).all():
            raise ValueError("position must be a whole number")
        parts = self._order(times.ravel(), positions.ravel().astype(np.int64), firsts.ravel().astype(np.bool_))
        return parts.reshape(times.shape) if times.ndim else int(parts[0])

    def acting_in(self, env: Any) -> Self:
        """This policy, with `predict` giving the actions of ``env``: an environment, or an action mode's name."""
        player = copy.copy(self)
        player._modes = Modes(self.problem, action=env) if isinstance(env, str) else modes_of(env)
        return player

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """Stable-Baselines3's interface. The actions are levels, unless `acting_in` chose another mode."""
        seen = np.asarray(observation)
        if seen.ndim not in (1, 2) or seen.shape[-1] < 3:
            raise ValueError(f"expected observations of a finalphase environment, not an array of shape {seen.shape}")
        rows = np.atleast_2d(seen)
        parts = self.order(rows[:, 0], rows[:, 1], rows[:, 2])
        actions = self._modes.encode(parts, rows[:, 1].astype(np.int64))
        return (actions if seen.ndim == 2 else np.asarray(actions[0])), None
