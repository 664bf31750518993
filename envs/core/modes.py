"""Observation, action and reward modes: their spaces, and actions to and from orders."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeGuard

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.core.columns import AGE_BINS, REMAINING
from finalphase.envs.demand.law import DemandLaw, count_ceiling
from finalphase.envs.part import lookahead
from finalphase.envs.part.problem import Problem
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import one_of
from finalphase.support.compiling import call_unchecked, compiled_in_place

OBSERVATIONS = ("position", "pipeline", "count", "full")
ACTIONS = ("level", "quantity", "continuous")
REWARDS = ("realized", "expected")
SUPPORTED = lookahead.SUPPORTED | {"lead_time_cv"}  # the extensions that the spaces and the dynamics know
_INT64 = np.dtype(np.int64)


def highest_useful_level(problem: Problem) -> int:
    """A level that no optimal policy passes, from demand and costs alone.

    The y-th part saves at most pP, and only if total demand reaches y. Otherwise it is never used, and loses at
    least the cost of an idle part. Past the level returned, the loss outweighs the saving.
    """
    loss = min(problem.idle_part_cost, problem.late_price + min(problem.disposal_cost, 0.0))
    chance = min(loss / (loss + problem.backorder_cost * problem.horizon), 1e-4)
    return DemandLaw(problem).parts_quantile(chance, problem.total_demand, problem.demand_rate_cv) + 1


@dataclass(frozen=True)
class BaseModes(ABC):
    """How an environment presents a problem to an agent. Each model has its own spaces."""

    action_modes: ClassVar[tuple[str, ...]] = ACTIONS
    problem: Any
    observation: str
    action: str
    reward: str

    @cached_property
    def observation_width(self) -> int:
        """The length of an observation."""
        return (self.observation_space().shape or (0,))[0]

    def problem_with(self, quantities: Sequence[float]) -> Any:
        """The problem of an episode, from its simulator's ``quantities``."""
        return self.problem

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """The actions of one copy."""

    @abstractmethod
    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy."""

    @abstractmethod
    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return them as the whole numbers that the simulator takes."""

    @abstractmethod
    def encode(self, orders: Ints, position: Ints) -> NDArray[Any]:
        """These quantity actions, in this action mode and at these positions."""


@dataclass(frozen=True)
class Modes(BaseModes):
    """The modes of a `Problem`."""

    observation: str = "position"
    action: str = "level"
    reward: str = "realized"

    def __post_init__(self) -> None:
        one_of("observation", self.observation, OBSERVATIONS)
        one_of("action", self.action, ACTIONS)
        one_of("reward", self.reward, REWARDS)
        self.largest.require_only(SUPPORTED, "the environment")
        if self.reward == "expected":
            self.largest.require_fixed_lead_time('reward="expected"', 'use reward="realized"')
            self.largest.require_only(lookahead.SUPPORTED, 'reward="expected"')

    @property
    def largest(self) -> Problem:
        """The problem that the spaces must have room for."""
        problem: Problem = self.problem
        return problem

    def remaining_in(self, observations: Floats, problem: Problem) -> Floats:
        """The remaining time, in the unit of ``problem``."""
        return observations[:, REMAINING]

    def constants_of(self, problem: Problem) -> list[float]:
        """The columns that end every observation of this problem."""
        return []

    @cached_property
    def most_demands(self) -> int:
        """A number of parts that no episode's demand passes in practice."""
        return DemandLaw(self.largest).parts_ceiling(self.largest.total_demand, self.largest.demand_rate_cv)

    @cached_property
    def max_level(self) -> int:
        """The highest level that an action can order up to."""
        return highest_useful_level(self.largest)

    @cached_property
    def max_action(self) -> int:
        """The highest whole action. A quantity has room to clear a backlog as well."""
        return max(self.most_demands, self.max_level + 2) if self.action == "quantity" else self.max_level + 1

    def action_space(self) -> spaces.Space[Any]:
        """The actions of one copy."""
        if self.action == "continuous":
            return spaces.Box(-1.0, 1.0, (1,), np.float32)
        return spaces.Discrete(self.max_action + 1)

    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy; the same in every action mode."""
        return box(*self._bounds())

    def _bounds(self) -> tuple[list[float], list[float]]:
        problem, demands = self.largest, self.most_demands
        customers = count_ceiling(problem.total_demand, problem.demand_rate_cv)
        parts = problem.initial_stock + (demands + self.max_level + 2) * (customers + problem.review_count + 1)
        pipeline = [parts, demands, *[parts] * AGE_BINS]
        further = {"position": [], "count": [customers], "pipeline": pipeline, "full": [*pipeline, customers]}
        highs = further[self.observation]
        return [0, -demands, 0, *[0] * len(highs)], [problem.horizon, parts, 1, *highs]

    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return them as whole numbers (continuous ones as level actions)."""
        if is_ready(actions, (count,)) and self.action != "continuous" and self._all_valid(actions):
            return actions
        values = numbers_in(actions)
        if values.size != count:
            raise ValueError(f"expected {count} action(s), but got an array of shape {values.shape}")
        values = values.reshape(count)
        if self.action == "continuous":
            refuse_actions(values, ~(np.abs(values) <= 1 + 1e-6), "is out of range: continuous actions lie in [-1, 1]")
            return np.rint((np.clip(values.astype(np.float64), -1, 1) + 1) / 2 * self.max_action).astype(np.int64)
        if values.dtype.kind == "f":
            refuse_actions(
                values, values != np.rint(values), f"is fractional or NaN: {self.action} actions are whole numbers"
            )
        if values.min() < 0 or values.max() > self.max_action:
            outside = (values < 0) | (values > self.max_action)
            refuse_actions(values, outside, f"is out of range: {self.action} actions run from 0 to {self.max_action}")
        return np.require(values, np.int64, ["C", "W"])

    def _all_valid(self, actions: Ints) -> bool:
        return bool(call_unchecked(_all_up_to, actions, self.max_action))

    def quantities(self, actions: ArrayLike, position: Ints) -> Ints:
        """The parts that these actions order at these positions."""
        return self.parts_ordered(self.decode(actions, len(position)), position)

    def parts_ordered(self, decoded: Ints, position: Ints) -> Ints:
        """The same for whole actions that need no check."""
        if self.action == "quantity":
            return decoded
        return np.where(decoded > 0, np.maximum(decoded - 1 - position, 0), 0)

    def encode(self, orders: Ints, position: Ints) -> NDArray[Any]:
        """The actions that order these quantities at these positions."""
        actions = orders if self.action == "quantity" else level_actions(orders, position)
        if self.largest.demand_rate_cv:  # the bound holds for all but the most extreme rates
            actions = np.minimum(actions, self.max_action)
        impossible = (actions > self.max_action) | ((orders > 0) & (actions < 1))
        if impossible.any():
            raise ValueError(
                f"no {self.action} action orders {orders[impossible][0]} parts at position {position[impossible][0]}"
                f": actions run from 0 to {self.max_action}"
            )
        if self.action == "continuous":
            return (2 * actions / self.max_action - 1).astype(np.float32)[..., None]
        return actions


def level_actions(orders: Ints, position: Ints) -> Ints:
    """Quantities as level actions: 0 orders nothing, and k orders up to k - 1."""
    return np.where(orders > 0, position + orders + 1, 0)


def box(low: Sequence[float], high: Sequence[float]) -> spaces.Box:
    """A float32 observation space."""
    return spaces.Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)


def is_ready(actions: object, shape: tuple[int, ...]) -> TypeGuard[Ints]:
    """Whether actions are in the very form that compiled code takes, as most are."""
    return type(actions) is np.ndarray and actions.dtype is _INT64 and actions.shape == shape and actions.flags.carray


@compiled_in_place
def _all_up_to(actions: Ints, highest: int) -> bool:
    bad = False
    for copy in range(len(actions)):
        bad |= (actions[copy] < 0) | (actions[copy] > highest)
    return not bad


def numbers_in(actions: ArrayLike) -> NDArray[Any]:
    """Actions as an array of numbers."""
    values = np.asarray(actions)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"an action must be a number, not {actions!r}")
    return values


def refuse_actions(values: NDArray[Any], bad: NDArray[Any], reason: str) -> None:
    """Name the first bad action, if there is one."""
    if bad.any():
        raise ValueError(f"action {values[bad][0]} {reason}")
