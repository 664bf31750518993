"""Observation, action and reward modes: their spaces, and actions to and from orders."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from scipy.special import pdtrc

from finalphase.envs.demand import demand_ceiling
from finalphase.envs.problem import Problem
from finalphase.envs.records import AGE_BINS
from finalphase.support.arrays import Ints
from finalphase.support.checks import one_of

OBSERVATIONS = ("position", "pipeline")
ACTIONS = ("level", "quantity", "continuous")
REWARDS = ("realized", "expected")


def highest_useful_level(problem: Problem) -> int:
    """A level that no optimal policy passes, from demand and costs alone.

    The y-th part saves at most pP, and only if total demand reaches y. Otherwise it is never used, and loses at
    least the cost of an idle part. Past the level returned, the loss outweighs the saving.
    """
    loss = min(problem.idle_part_cost, problem.late_price + min(problem.disposal_cost, 0.0))
    chance = min(loss / (loss + problem.backorder_cost * problem.horizon), 1e-4)
    mean = problem.total_demand
    counts = np.arange(int(mean), 3 * demand_ceiling(mean))
    return int(mean) + int(np.count_nonzero(pdtrc(counts, mean) > chance)) + 1


@dataclass(frozen=True)
class Modes:
    """How an environment presents a problem to an agent."""

    problem: Problem
    observation: str = "position"
    action: str = "level"
    reward: str = "realized"

    def __post_init__(self) -> None:
        one_of("observation", self.observation, OBSERVATIONS)
        one_of("action", self.action, ACTIONS)
        one_of("reward", self.reward, REWARDS)
        if self.reward == "expected":
            self.problem.require_fixed_lead_time('reward="expected"', 'use reward="realized"')

    @classmethod
    def from_keywords(
        cls, problem: Problem | None, observation: str, action: str, reward: str, fields: dict[str, Any]
    ) -> "Modes":
        """Read an environment's keywords. Problem fields among them override those of ``problem``."""
        if problem is not None and not isinstance(problem, Problem):
            raise ValueError(f"problem must be a finalphase.envs.Problem, not {problem!r}")
        return cls((problem or Problem()).replace(**fields), observation, action, reward)

    @cached_property
    def max_level(self) -> int:
        """The highest level that an action can order up to."""
        return highest_useful_level(self.problem)

    @cached_property
    def max_action(self) -> int:
        """The highest whole action. A quantity has room to clear a backlog as well."""
        if self.action == "quantity":
            return max(demand_ceiling(self.problem.total_demand), self.max_level + 2)
        return self.max_level + 1

    def action_space(self) -> spaces.Space[Any]:
        """The actions of one copy."""
        if self.action == "continuous":
            return spaces.Box(-1.0, 1.0, (1,), np.float32)
        return spaces.Discrete(self.max_action + 1)

    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy; the same in every action mode."""
        problem = self.problem
        demands = demand_ceiling(problem.total_demand)
        parts = problem.initial_stock + (demands + self.max_level + 2) * (demands + problem.review_count + 1)
        low, high = [0.0, -demands, 0.0], [problem.horizon, parts, 1.0]
        if self.observation == "pipeline":
            low += [0.0] * (2 + AGE_BINS)
            high += [parts, demands, *[parts] * AGE_BINS]
        return spaces.Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)

    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return them as whole numbers (continuous ones as level actions)."""
        values = np.asarray(actions)
        if values.dtype.kind not in "iuf":
            raise ValueError(f"an action must be a number, not {actions!r}")
        if values.size != count:
            raise ValueError(f"expected {count} action{'s' * (count > 1)}, but got an array of shape {values.shape}")
        values = values.reshape(count)
        if self.action == "continuous":
            _refuse(values, ~(np.abs(values) <= 1 + 1e-6), "is out of range: continuous actions lie in [-1, 1]")
            return np.rint((np.clip(values.astype(np.float64), -1, 1) + 1) / 2 * self.max_action).astype(np.int64)
        if values.dtype.kind == "f":
            _refuse(values, values != np.rint(values), f"is fractional or NaN: {self.action} actions are whole numbers")
        if values.min() < 0 or values.max() > self.max_action:
            outside = (values < 0) | (values > self.max_action)
            _refuse(values, outside, f"is out of range: {self.action} actions run from 0 to {self.max_action}")
        return np.require(values, np.int64, ["C", "W"])

    def quantities(self, actions: ArrayLike, position: Ints) -> Ints:
        """The parts that these actions order at these positions."""
        decoded = self.decode(actions, len(position))
        if self.action == "quantity":
            return decoded
        return np.where(decoded > 0, np.maximum(decoded - 1 - position, 0), 0)

    def encode(self, quantity: Ints, position: Ints) -> NDArray[Any]:
        """The actions that order these quantities at these positions."""
        actions = quantity
        if self.action != "quantity":
            actions = np.where(quantity > 0, position + quantity + 1, 0)
        impossible = (actions > self.max_action) | ((quantity > 0) & (actions < 1))
        if impossible.any():
            raise ValueError(
                f"no {self.action} action orders {quantity[impossible][0]} parts at position {position[impossible][0]}"
                f": actions run from 0 to {self.max_action}"
            )
        if self.action == "continuous":
            return (2 * actions / self.max_action - 1).astype(np.float32)[..., None]
        return actions


def _refuse(values: NDArray[Any], bad: NDArray[Any], reason: str) -> None:
    if bad.any():
        raise ValueError(f"action {values[bad][0]} {reason}")
