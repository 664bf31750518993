"""The spaces and the simulator of a depot with repair kits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from finalphase.envs.core.modes import BaseModes, box, is_ready, level_actions, numbers_in, refuse_actions
from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.demand.law import count_ceiling, count_quantile
from finalphase.envs.kits.dynamics import KitCopies, begin_all, step_all
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import INFO_KEYS, KitOutcomes, KitState, parameter_record
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.checks import one_of
from finalphase.support.compiling import call_unchecked, compiled_in_place

_REWARD = KitOutcomes._fields.index("reward")


@dataclass(frozen=True)
class KitModes(BaseModes):
    """The modes of a `KitProblem`. Only the action has a choice."""

    action_modes = ("quantity", "level")
    problem: KitProblem
    observation: str = "kits"
    action: str = "quantity"
    reward: str = "realized"

    def __post_init__(self) -> None:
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
        return np.array([self.max_order + (self.action == "level"), *[1] * self.problem.kits])

    def action_space(self) -> spaces.Space[Any]:
        """The order, then 1 for each kit that should carry the part."""
        return spaces.MultiDiscrete(self.highest_actions + 1)

    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy."""
        problem = self.problem
        calls, open_parts = count_ceiling(problem.total_demand), problem.max_on_order
        deliveries = count_ceiling(open_parts * problem.horizon / problem.lead_time)
        parts = self.max_order + deliveries + open_parts
        lows = [0, -calls, 0, -calls - problem.kits, 0, *[0] * problem.kits]
        return box(lows, [problem.horizon, parts, 1, parts, max(open_parts, 1), *[1] * problem.kits])

    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return a row of whole numbers for each."""
        width = len(self.highest_actions)
        if count == 1 and is_ready(actions, (width,)):
            actions = actions[None]
        if is_ready(actions, (count, width)) and _within(actions, self.highest_actions):
            return actions
        values = numbers_in(actions)
        if values.shape != (count, width):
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


@compiled_in_place
def _within(actions: Ints, highest: Ints) -> bool:
    bad = False
    for copy in range(len(actions)):
        for place in range(len(highest)):
            bad |= (actions[copy, place] < 0) | (actions[copy, place] > highest[place])
    return not bad


class KitSimulator(Simulator):
    """Runs the dynamics of a `KitProblem`."""

    state_type, outcomes_type, info_keys = KitState, KitOutcomes, INFO_KEYS
    outcomes: KitOutcomes

    def __init__(self, modes: KitModes, copies: int) -> None:
        super().__init__(modes, copies)
        self._parameters = parameter_record(modes.problem, modes.action == "level")
        self._summed_rates = np.cumsum(modes.problem.demand_rates)
        self._action = np.zeros((1, 1 + modes.problem.kits), np.int64)

    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        self._action[:] = self.modes.decode(action, 1)
        row, observation = self._step_only_copy()  # it begins with the info, and ends with `done`
        return observation, row[_REWARD], row[-1], False, dict(zip(INFO_KEYS, row, strict=False))

    def hidden_rates(self) -> Floats:
        """The rate of all calls, for each copy."""
        return np.full(self.copies, self._summed_rates[-1])

    def _arrays(self) -> KitCopies:
        return KitCopies(self._parameters, self._summed_rates, self.states, self.observations, self.outcomes)

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        call_unchecked(begin_all, self._arrays(), chosen)

    def _kernel(self, actions: Ints) -> tuple[Any, ...]:
        return step_all, self._arrays(), actions
