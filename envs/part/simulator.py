"""The simulator of one part at one stock point. It holds the arrays that `step.py` works on."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.replay import Replay, recordings_in
from finalphase.envs.part.lookahead import LeadTimeDemand, charge_all
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import (
    INFO_KEYS,
    OnlyCopy,
    Order,
    Outcome,
    PartOutcomes,
    State,
    extension_record,
    parameter_record,
)
from finalphase.envs.part.step import reset_all, step_all, step_one
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records

_FIRST_RING_LENGTH = 4  # slots for a copy's open orders; they double whenever a ring is full


class PartSimulator(Simulator):
    """Runs the dynamics of a `Problem`."""

    state_type = State
    outcome_type = Outcome
    outcomes_type = PartOutcomes
    info_keys = INFO_KEYS
    reset_options: ClassVar[tuple[str, ...]] = ("demand_times", "demand_sizes")
    modes: Modes

    if TYPE_CHECKING:

        @property
        def outcomes(self) -> PartOutcomes: ...

    def __init__(self, modes: Modes, copies: int) -> None:
        super().__init__(modes, copies)
        problem = modes.largest
        law = DemandLaw(problem)
        self.parameters = parameter_record(problem, by_level=modes.action != "quantity")
        self.extensions = extension_record(problem, modes.observation)
        self.orders = Order.zeros((self.copies, _FIRST_RING_LENGTH))
        self._mean_rate = float(law.rates[:-1] @ np.diff(law.starts) / problem.horizon)
        self._replay: Replay | None = None
        lead_time_demand = LeadTimeDemand.of(law)
        self._knots = lead_time_demand.knots()
        self._batch_sizes = lead_time_demand.batch_sizes()
        self._action_count = 0 if modes.action == "continuous" else modes.max_action + 1  # of whole actions
        self._has_expected_reward = modes.reward == "expected"
        self._only = OnlyCopy.zeros(1)  # filled at the first single step

    def step_single(self, action: ArrayLike) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        if (type(action) is int or type(action) is np.int64) and 0 <= action < self._action_count:
            whole_action = int(action)  # the usual case, without NumPy's slow checks
        else:
            whole_action = int(self.modes.decode(action, 1)[0])
        if self.meter is not None:
            self.meter(self)
        if self.outcome_records.base is not self._only:  # at first, and whenever the arrays were replaced
            self._gather_only_copy()
        (
            time, on_hand, backorders, on_order, ordered, demand, purchase, setup, holding, backorder, disposal,
            reward, done, ring_is_full,
        ) = step_one(self._only, self.extensions, self.orders, whole_action)  # fmt: skip
        if ring_is_full or self._replay or self._has_expected_reward:
            self._finish_step(ring_is_full)
            reward = self.outcome_records["reward"].item()
        if self.journals:
            for journal in self.journals.values():
                journal.note_step(self)
        # Written out, as dict(zip(INFO_KEYS, values)) takes longer than the compiled step.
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
        return self._only_observation.copy(), reward, done, False, info

    def _gather_only_copy(self) -> None:
        """Move the arrays of a single copy into one record, and keep views of its fields in their place."""
        width = self.modes.observation_width
        self._only = OnlyCopy.zeros(1)
        self._only["parameters"] = self.parameters
        self._only["state"] = self.states
        self._only["observation_width"] = width
        self.parameters = self._only["parameters"]
        self.states = self._only["state"]
        self.outcome_records = self._only["outcome"]
        self.observations = self._only["observation"][:, :width]
        self._only_observation = self.observations[0]

    def _step(self, actions: Ints) -> tuple[Floats, Bools]:
        rewards = np.empty(self.copies)
        done = np.empty(self.copies, np.bool_)
        amounts = np.empty((6, self.copies))  # the time, and each kind of cost
        counts = np.empty((5, self.copies), np.int64)
        ring_is_full = step_all(*self._arrays(), actions, rewards, done, amounts, counts)
        time, *costs = amounts
        self._info_columns = [time, *counts, *costs]
        self._finish_step(ring_is_full)
        if self._has_expected_reward:
            rewards[:] = self.outcome_records["reward"]
        return rewards, done

    def _finish_step(self, ring_is_full: bool) -> None:
        """What only some steps need. It stays out of the compiled step, so that the others need not compile it."""
        if ring_is_full:
            # A ring laid twice end to end reads the same from any first slot.
            self.orders = np.tile(self.orders, (1, 2))
        if self._replay and not self._replay.set_next_customers(self.states):
            self._replay = None
        if self._has_expected_reward:
            self._charge_expected_costs()

    def _charge_expected_costs(self) -> None:
        charge_all(self.parameters, self._knots, self._batch_sizes, self.outcome_records)

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        recordings = recordings_in(options, chosen, self.modes.largest.horizon) if options else {}
        reset_all(*self._arrays(), chosen)
        if recordings:
            self._replay = self._replay or Replay()
            self._replay.start(self.states, recordings)
            for journal in self.journals.values():
                journal.replayed = True

    def _arrays(self) -> tuple[Records, Records | None, Records, Records, Records, Observations]:
        """The first arguments of `step_all` and `reset_all`."""
        return (
            self.parameters,
            self.extensions,
            self.states,
            self.orders,
            self.outcome_records,
            self.observations,
        )

    def branch(self, rows: Ints) -> "PartSimulator":
        """A new simulator that goes on from these copies, and meets the demands that they will meet."""
        other = PartSimulator(self.modes, len(rows))
        other.states = self.states[rows]
        other.orders = self.orders[rows]
        other.observations = self.observations[rows]
        other._replay = copy.copy(self._replay)
        return other

    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon; NaN in a replay."""
        return np.where(self.states["first_recorded"] < 0, self.states["rate_factor"] * self._mean_rate, np.nan)
