"""The observation, action and reward modes of one part: their spaces, and actions to and from orders."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import REMAINING, BaseModes, is_ready, level_actions, numbers_in, refuse_actions
from finalphase.envs.demand.law import DemandLaw, count_ceiling
from finalphase.envs.part import lookahead
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.records import AGE_BINS, COUNT_COLUMNS, PIPELINE_MODES
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import one_of
from finalphase.support.compiling import compiled

OBSERVATIONS = ("position", "pipeline", "count", "full")
ACTIONS = ("level", "quantity", "continuous")
REWARDS = ("realized", "expected")
SUPPORTED = lookahead.SUPPORTED | {"lead_time_cv"}  # the extensions that the spaces and the step know


def highest_useful_level(problem: Problem) -> int:
    """A level that no optimal policy passes, from demand and costs alone.

    The y-th part saves at most pP, and only if total demand reaches y. Otherwise it is never used, and loses at
    least the cost of an idle part. Past the level returned, the loss outweighs the saving.
    """
    loss = min(problem.idle_part_cost, problem.late_price + min(problem.disposal_cost, 0.0))
    saving = problem.backorder_cost * problem.horizon
    chance = min(loss / (loss + saving), 1e-4)
    return DemandLaw(problem).parts_quantile(chance, problem.total_demand, problem.demand_rate_cv) + 1


@dataclass(frozen=True)
class Modes(BaseModes):
    """The modes of a `Problem`."""

    action_modes = ACTIONS
    takes_dials = True
    observation: str = "position"
    action: str = "level"
    reward: str = "realized"

    def __post_init__(self) -> None:
        super().__post_init__()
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
        """The highest whole action."""
        if self.action == "quantity":  # it has room to clear a backlog as well
            return max(self.most_demands, self.max_level + 2)
        return self.max_level + 1

    def action_space(self) -> spaces.Space[Any]:
        """The actions of one copy."""
        if self.action == "continuous":
            return spaces.Box(-1.0, 1.0, (1,), np.float32)
        return spaces.Discrete(self.max_action + 1)

    def _bounds(self) -> list[tuple[float, float]]:
        """The lowest and the highest value of each column."""
        problem = self.largest
        most_customers = count_ceiling(problem.total_demand, problem.demand_rate_cv)
        most_decisions = most_customers + problem.review_count + 1
        largest_order = self.most_demands + self.max_level + 2
        most_parts = problem.initial_stock + largest_order * most_decisions
        bounds = [(0, problem.horizon), (-self.most_demands, most_parts), (0.0, 1.0)]
        if self.observation in PIPELINE_MODES:
            bounds += [(0, most_parts), (0, self.most_demands)]
            bounds += [(0, most_parts)] * AGE_BINS
        if self.observation in COUNT_COLUMNS:
            bounds += [(0, most_customers)]
        return bounds + [(0.0, 1.0)] * self.distractors

    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return them as whole numbers (continuous ones as level actions)."""
        is_whole = self.action != "continuous"
        if is_whole and is_ready(actions) and actions.shape == (count,) and _all_up_to(actions, self.max_action):
            return actions
        values = numbers_in(actions)
        if values.size != count:
            raise ValueError(f"expected {count} action(s), but got an array of shape {values.shape}")
        if is_whole:
            return self._decode_whole(values.reshape(count))
        return self._decode_continuous(values.reshape(count))

    def _decode_continuous(self, values: np.ndarray) -> Ints:
        inside = np.abs(values) <= 1 + 1e-6
        refuse_actions(values, ~inside, "is out of range: continuous actions lie in [-1, 1]")
        shares = (np.clip(values.astype(np.float64), -1, 1) + 1) / 2
        return np.asarray(np.rint(shares * self.max_action), np.int64)

    def _decode_whole(self, values: np.ndarray) -> Ints:
        if values.dtype.kind == "f":
            fractional = values != np.rint(values)
            refuse_actions(values, fractional, f"is fractional or NaN: {self.action} actions are whole numbers")
        if values.min() < 0 or values.max() > self.max_action:
            outside = (values < 0) | (values > self.max_action)
            refuse_actions(values, outside, f"is out of range: {self.action} actions run from 0 to {self.max_action}")
        return np.array(values, np.int64)

    def quantities(self, actions: ArrayLike, position: Ints) -> Ints:
        """The parts that these actions order at these positions."""
        return self.parts_ordered(self.decode(actions, len(position)), position)

    def parts_ordered(self, decoded: Ints, position: Ints) -> Ints:
        """The same for whole actions that need no check."""
        if self.action == "quantity":
            return decoded
        return np.where(decoded > 0, np.maximum(decoded - 1 - position, 0), 0)

    def encode(self, orders: Ints, position: Ints) -> np.ndarray:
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


@compiled
def _all_up_to(actions: Ints, highest: int) -> bool:
    """Whether all lie from 0 to ``highest``. NumPy's ``min`` and ``max`` are slow on short arrays."""
    bad = False
    for copy in range(len(actions)):
        bad |= (actions[copy] < 0) | (actions[copy] > highest)
    return not bad
