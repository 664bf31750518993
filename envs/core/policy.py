"""The base of every policy that this project ships."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.core.columns import COUNT_COLUMNS, INITIAL, POSITION, SHARED, WIDTHS
from finalphase.envs.core.modes import BaseModes, Modes
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.problem import Problem
from finalphase.support.arrays import Bools, Floats, Ints

_NEEDS_THE_COUNT = 'this policy reads the demands so far: make the environment with observation="count"'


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
    if "processes" in vars(base) and base.closed:
        if not hasattr(base, "env_fns"):
            raise ValueError(
                "this environment was closed, and its subprocesses with it: leave it open until it is scored"
            )
        return [base.env_fns[0]().unwrapped.modes]
    # Asking a subprocess for an attribute that it lacks would kill it.
    if hasattr(base, "has_attr") and not base.has_attr("modes"):
        return []
    return list(base.get_attr("modes"))


class BasePolicy(ABC):
    """A policy of any model. It thinks in quantities, and `predict` turns those into the actions of an environment."""

    def __init__(self, modes: BaseModes) -> None:
        self.problem, self._modes = modes.problem, modes

    @abstractmethod
    def act(self, observations: Floats) -> Ints:
        """The quantity action for each row of observations."""

    @abstractmethod
    def _check_observations(self, observations: Floats) -> None:
        """Refuse rows that this policy cannot read."""

    def _check_modes(self, modes: BaseModes) -> None:
        """Refuse an environment that this policy cannot act in."""
        if not isinstance(modes, type(self._modes)):
            raise ValueError(f"{type(self).__name__} is no policy for a {type(modes.problem).__name__}")

    def for_problem(self, problem: Any) -> "BasePolicy":
        """The policy to play on this problem."""
        if getattr(problem, "env_id", None) != self.problem.env_id:
            raise ValueError(f"{type(self).__name__} is no policy for a {type(problem).__name__}")
        return self

    def decide(self, simulator: Simulator, playing: Ints) -> Ints:
        """The actions of these copies, in a simulator with quantity actions."""
        return self.act(simulator.observations[playing].astype(np.float64))

    def sampling(self) -> Self | None:
        """This policy with its exploration noise, or None if it has none."""
        return None

    def acting_in(self, env: Any) -> Self:
        """This policy, with `predict` giving the actions of ``env``: an environment, or an action mode's name."""
        modes = replace(self._modes, action=env) if isinstance(env, str) else modes_of(env)
        self._check_modes(modes)
        player = copy.copy(self)
        player._modes = modes
        return player

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """Stable-Baselines3's interface. The actions are in the default mode, unless `acting_in` chose another."""
        seen = np.asarray(observation, np.float64)
        if seen.ndim not in (1, 2) or seen.shape[-1] < SHARED:
            raise ValueError(f"expected observations of a finalphase environment, not an array of shape {seen.shape}")
        rows = np.atleast_2d(seen)
        self._check_observations(rows)
        orders = (self if deterministic else self.sampling() or self).act(rows)
        actions = self._modes.encode(orders, rows[:, POSITION].astype(np.int64))
        return (actions if seen.ndim == 2 else np.asarray(actions[0])), None


class Policy(BasePolicy):
    """A rule that orders by remaining time and inventory position, and perhaps by the demands so far."""

    reads_count = False
    problem: Problem
    _modes: Modes

    def __init__(self, problem: Problem) -> None:
        super().__init__(
            Modes(Problem.expect(problem, type(self).__name__), "count" if self.reads_count else "position")
        )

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
        counts = {"demands": observations[:, -1]} if self.reads_count else {}
        remaining = self._modes.remaining_in(observations, self.problem)
        return np.asarray(self.order(remaining, observations[:, POSITION], observations[:, INITIAL], **counts))

    def decide(self, simulator: Simulator, playing: Ints) -> Ints:
        """The orders of these copies. They follow from the state itself, which has more digits than an observation."""
        remaining, position, initial, demands = situation_in(simulator, playing)
        return np.asarray(
            self.order(remaining, position, initial, **({"demands": demands} if self.reads_count else {}))
        )

    def _check_observations(self, observations: Floats) -> None:
        if self.reads_count and observations.shape[1] not in (WIDTHS[mode] for mode in COUNT_COLUMNS):
            raise ValueError(_NEEDS_THE_COUNT)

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
    states = simulator.states[copies]
    remaining, position = simulator.modes.problem.horizon - states["time"], states["net_stock"] + states["on_order"]
    return remaining, position, states["decisions"] == 0, states["demands"].astype(np.int64)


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
