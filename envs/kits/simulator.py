"""The spaces and the simulator of a depot with repair kits."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from finalphase.envs.demand import demand_ceiling, demand_quantile
from finalphase.envs.kits.dynamics import INFO_KEYS, OUTCOME, PARAMETERS, STATE, begin_all, step_all
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.modes import BaseModes, box, is_ready, numbers_in, refuse_actions
from finalphase.envs.simulator import Simulator, StepResult
from finalphase.support.arrays import Bools, Ints, Records
from finalphase.support.checks import one_of
from finalphase.support.compiling import compiled_in_place

_REWARD = (OUTCOME.names or ()).index("reward")


@dataclass(frozen=True)
class KitModes(BaseModes):
    """A `KitProblem` has one mode of each kind."""

    problem: KitProblem
    observation: str = "kits"
    action: str = "quantity"
    reward: str = "realized"

    def __post_init__(self) -> None:
        for name in ("observation", "action", "reward"):
            one_of(f"{name}, with repair kits,", getattr(self, name), [getattr(KitModes, name)])

    @cached_property
    def max_order(self) -> int:
        """The largest order. A first order past it has a part that stays idle too surely to be worth its cost."""
        problem = self.problem
        saving = (problem.backorder_cost + problem.kit_holding_cost) * problem.horizon + problem.late_price
        saving += (problem.second_visit_cost + problem.transfer_cost) * problem.kits
        chance = min(problem.idle_part_cost / (problem.idle_part_cost + saving), 1e-4)
        return max(demand_quantile(chance, problem.total_demand) + 1 + problem.kits, problem.max_on_order)

    @cached_property
    def highest_actions(self) -> Ints:
        """The highest value of each entry of an action."""
        return np.array([self.max_order, *[1] * self.problem.kits])

    def action_space(self) -> spaces.Space[Any]:
        """The parts to order, then 1 for each kit that should carry the part."""
        return spaces.MultiDiscrete(self.highest_actions + 1)

    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy."""
        problem = self.problem
        calls, open_parts = demand_ceiling(problem.total_demand), problem.max_on_order
        deliveries = demand_ceiling(open_parts * problem.horizon / problem.lead_time)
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
                    f"an action has length {width}: the parts to order, then 0 or 1 for each of {width - 1} kits; "
                    f"expected {count} of those, but got an array of shape {values.shape}"
                )
            values = values.reshape(count, width)
        if values.dtype.kind == "f":
            refuse_actions(values, values != np.rint(values), "is fractional or NaN: actions are whole numbers")
        bad = (values < 0) | (values > self.highest_actions)
        refuse_actions(values[:, 0], bad[:, 0], f"is out of range: orders run from 0 to {self.max_order}")
        refuse_actions(values, bad, "is out of range: a kit's entry is 0 or 1")
        return np.array(values, np.int64, order="C")


@compiled_in_place
def _within(actions: Ints, highest: Ints) -> bool:
    bad = False
    for copy in range(len(actions)):
        for place in range(len(highest)):
            bad |= (actions[copy, place] < 0) | (actions[copy, place] > highest[place])
    return not bad


def parameter_record(problem: KitProblem) -> Records:
    """The problem, but for its rates, as a one-element record array."""
    return np.array([tuple(getattr(problem, name) for name in PARAMETERS.names or ())], PARAMETERS)


class KitSimulator(Simulator):
    """Runs the dynamics of a `KitProblem`."""

    state_type, outcome_type, info_keys = STATE, OUTCOME, INFO_KEYS

    def __init__(self, modes: KitModes, copies: int) -> None:
        super().__init__(modes, copies)
        self.parameters = parameter_record(modes.problem)
        self._rates = np.cumsum(modes.problem.demand_rates)

    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        self.step_in_place(self.modes.decode(action, 1))
        values = self.outcomes.item()  # it begins with the info
        return self.observations[0].copy(), values[_REWARD], values[-1], False, dict(zip(INFO_KEYS, values))  # noqa: B905

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        begin_all(self.parameters, self._rates, self.states, chosen, self.observations, self.outcomes)

    def _step(self, actions: Ints) -> None:
        step_all(
            self.parameters,
            self._rates,
            self.states,
            actions,
            self.observations,
            self.outcomes,
            self.rewards,
            self.done,
        )
