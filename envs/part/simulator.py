"""The simulator of one part at one stock point."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from finalphase.envs.core.modes import Modes
from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.replay import recordings_in, replaying
from finalphase.envs.part.dynamics import Copies, Demand, begin_all, step_all
from finalphase.envs.part.lookahead import Outlook, charge_all, opening_cost
from finalphase.envs.part.records import INFO_KEYS, Order, PartOutcomes, State, parameter_record
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import call_unchecked

_FIRST_RING = 4  # slots for open orders; a full ring is doubled


class PartSimulator(Simulator):
    """Runs the dynamics of a `Problem`."""

    state_type, outcomes_type, info_keys = State, PartOutcomes, INFO_KEYS
    reset_options: ClassVar[tuple[str, ...]] = ("demand_times", "demand_sizes")
    modes: Modes
    outcomes: PartOutcomes

    def __init__(self, modes: Modes, copies: int) -> None:
        super().__init__(modes, copies)
        law = DemandLaw(modes.largest)
        self.parameters = parameter_record(modes.largest, modes.action != "quantity", modes.observation)
        self.demand = Demand(law.starts, law.rates, law.sizes, np.zeros(0), np.zeros(0, np.int64))
        self.orders = Order.zeros((self.copies, _FIRST_RING))
        self._waits = np.zeros(self.copies)
        self._expected, self._outlook = modes.reward == "expected", Outlook.of(law)
        self._opening = call_unchecked(opening_cost, self.parameters, self._outlook) if self._expected else 0.0
        self._action, self._may_take_shortcut = np.zeros(1, np.int64), not self._expected
        self._whole_actions = 0 if modes.action == "continuous" else modes.max_action + 1

    @property
    def arrays(self) -> Copies:
        """What the compiled step works on."""
        return Copies(self.parameters, self.states, self.orders, self._waits, self.observations, self.outcomes)

    def branch(self, rows: Ints) -> "PartSimulator":
        """A new simulator that goes on from these copies, and meets the demands that they will meet."""
        other = PartSimulator(self.modes, len(rows))
        other.states, other.orders, other.observations = self.states[rows], self.orders[rows], self.observations[rows]
        return other

    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon; NaN in a replay."""
        mean_rate = self.demand.rates[:-1] @ np.diff(self.demand.starts) / self.demand.starts[-1]
        return np.where(self.states["next_recorded"] < 0, self.states["rate_factor"] * mean_rate, np.nan)

    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        kind = type(action)
        if (kind is int or kind is np.int64) and 0 <= action < self._whole_actions:
            self._action[0] = action
        else:
            self._action[:] = self.modes.decode(action, 1)
        row, observation = self._step_only_copy()
        # Unpacked by hand, in the order of PartOutcomes: looking fields up by name would double the cost of a step.
        (
            time, _, reward, purchase, setup, holding, backorder, disposal,
            on_hand, backorders, on_order, ordered, demand, _, _, done,
        ) = row  # fmt: skip
        info = {
            "time": time,
            "on_hand": on_hand,
            "backorders": backorders,
            "on_order": on_order,
            "ordered": ordered,
            "demand": demand,
            "purchase_cost": purchase,
            "setup_cost": setup,
            "holding_cost": holding,
            "backorder_cost": backorder,
            "disposal_cost": disposal,
        }
        return observation, reward, done, False, info

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        recordings = recordings_in(options, chosen, self.modes.largest.horizon) if options else {}
        call_unchecked(begin_all, self.demand, self.arrays, chosen)
        if recordings:
            self.demand = replaying(self.demand, self.states, recordings)
            for journal in self.journals.values():
                journal.replayed = True

    def _kernel(self, actions: Ints) -> tuple[Any, ...]:
        return step_all, self.demand, self.arrays, actions

    def _step(self, actions: Ints) -> None:
        super()._step(actions)
        if self._expected:
            self._charge()

    def _charge(self) -> None:
        call_unchecked(charge_all, self.parameters, self._outlook, self._opening, self.outcomes)

    def _make_room(self) -> None:
        # A ring laid twice end to end reads the same from any first slot.
        self.orders, self._shortcut = np.concatenate([self.orders, self.orders], axis=1), None
