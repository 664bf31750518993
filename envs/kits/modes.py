"""How an agent meets a depot with repair kits: the spaces, actions to and from orders, and the base of policies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import (
    INITIAL,
    REMAINING,
    BaseModes,
    is_ready,
    level_actions,
    numbers_in,
    refuse_actions,
)
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.demand.law import count_ceiling, count_quantile
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import FIRST_KIT
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import one_of
from finalphase.support.compiling import compiled


@dataclass(frozen=True)
class KitModes(BaseModes):
    """The modes of a `KitProblem`. Only the action has a choice."""

    action_modes = ("quantity", "level")
    problem: KitProblem
    observation: str = "kits"
    action: str = "quantity"
    reward: str = "realized"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("observation, with repair kits,", self.observation, ["kits"])
        one_of("action, with repair kits,", self.action, self.action_modes)
        one_of("reward, with repair kits,", self.reward, ["realized"])

    @cached_property
    def max_order(self) -> int:
        """The largest order. A first order past it has a part that stays idle too surely to be worth its cost."""
        problem = self.problem
        saving = (problem.backorder_cost + problem.kit_holding_cost) * problem.horizon + problem.late_price
        saving += (problem.second_visit_cost + problem.transfer_cost) * problem.kits
        chance = min(problem.idle_part_cost / (problem.idle_part_cost + saving), 1e-4)
        return max(count_quantile(chance, problem.total_demand) + 1 + problem.kits, problem.max_on_order)

    @cached_property
    def highest_actions(self) -> Ints:
        """The highest value of each entry of an action."""
        highest_order = self.max_order + 1 if self.action == "level" else self.max_order
        return np.array([highest_order] + [1] * self.problem.kits)

    def action_space(self) -> spaces.MultiDiscrete:
        """The order, then 1 for each kit that should carry the part."""
        return spaces.MultiDiscrete(self.highest_actions + 1)

    def _bounds(self) -> list[tuple[float, float]]:
        """The lowest and the highest value of each column."""
        problem = self.problem
        most_calls = count_ceiling(problem.total_demand)
        most_deliveries = count_ceiling(problem.max_on_order * problem.horizon / problem.lead_time)
        most_parts = self.max_order + most_deliveries + problem.max_on_order
        shared = [(0, problem.horizon), (-most_calls, most_parts), (0, 1)]
        of_depot = [(-most_calls - problem.kits, most_parts), (0, max(problem.max_on_order, 1))]
        of_kits = [(0, 1)] * problem.kits
        return [*shared, *of_depot, *of_kits]

    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return a row of whole numbers for each."""
        width = len(self.highest_actions)
        if is_ready(actions):
            rows = actions[None] if actions.ndim == 1 else actions
            if rows.shape == (count, width) and _within(rows, self.highest_actions):
                return rows
        values = numbers_in(actions)
        if values.size != count * width or values.shape[-1] != width:
            raise ValueError(
                f"an action has length {width}: the order, then 0 or 1 for each of {width - 1} kits; "
                f"expected {count} of those, but got an array of shape {values.shape}"
            )
        values = values.reshape(count, width)
        if values.dtype.kind == "f":
            refuse_actions(values, values != np.rint(values), "is fractional or NaN: actions are whole numbers")
        bad = (values < 0) | (values > self.highest_actions)
        refuse_actions(values[:, 0], bad[:, 0], f"is out of range: orders run from 0 to {self.highest_actions[0]}")
        refuse_actions(values, bad, "is out of range: a kit's entry is 0 or 1")
        return np.array(values, np.int64, order="C")

    def encode(self, orders: Ints, position: Ints) -> Ints:
        """These quantity actions, in this action mode and at these positions."""
        parts = orders[:, 0]
        if self.action == "level":  # the lowest level stands for any order that leaves a backlog
            parts = np.maximum(level_actions(parts, position), parts > 0)
        return np.column_stack([np.minimum(parts, self.highest_actions[0]), orders[:, 1:]])


@compiled
def _within(actions: Ints, highest: Ints) -> bool:
    """Whether each entry of each action lies from 0 to its ``highest``."""
    bad = False
    for copy in range(len(actions)):
        for place in range(len(highest)):
            bad |= (actions[copy, place] < 0) | (actions[copy, place] > highest[place])
    return not bad


class KitPolicy(BasePolicy):
    """A rule from an observation of ``FinalPhaseKits-v0`` to its action."""

    problem: KitProblem

    def __init__(self, problem: KitProblem) -> None:
        super().__init__(KitModes(KitProblem.expect(problem, type(self).__name__)))

    @property
    def first_order(self) -> int:
        """The parts to buy at time 0."""
        return int(self.first_action[0])

    @property
    def first_action(self) -> Ints:
        """The action at time 0."""
        start = np.zeros((1, FIRST_KIT + self.problem.kits))
        start[0, REMAINING] = self.problem.horizon
        start[0, INITIAL] = 1
        return np.asarray(self.act(start)[0])

    def for_problem(self, problem: KitProblem) -> BasePolicy:
        """This policy, if the problem has as many kits."""
        super().for_problem(problem)
        if self.problem.kits != problem.kits:
            raise ValueError(f"this policy is for {self.problem.kits} kits, but the problem has {problem.kits}")
        return self

    def _check_observations(self, observations: Floats) -> None:
        width = FIRST_KIT + self.problem.kits
        if observations.shape[1] != width:
            raise ValueError(f"expected observations of length {width}, not {observations.shape[1]}")
        counts = observations[:, REMAINING + 1 :]
        are_whole = np.isfinite(observations).all() and (counts == np.rint(counts)).all()
        if not are_whole or not np.isin(observations[:, FIRST_KIT:], (0, 1)).all():
            raise ValueError("expected unscaled observations: whole numbers of parts, and 0 or 1 for each kit")
