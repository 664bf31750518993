"""The simulator of one part at one stock point. It holds the arrays that `step.py` works on."""

from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammainccinv

from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.core.streams import open_order_draws
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.replay import Replay, recordings_in
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.part.lookahead import batch_sizes, charge_all, knots_of
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import (
    OnlyCopy,
    Order,
    Outcome,
    PartOutcomes,
    State,
    extension_record,
    parameter_record,
)
from finalphase.envs.part.step import advance, draw_futures, step_one
from finalphase.support.arrays import Bools, Floats, Ints, Records

_FIRST_RING_LENGTH = 4  # slots for a copy's open orders; they double whenever a ring is full


@lru_cache(maxsize=16)
def _tables_of(modes: Modes) -> tuple[DemandLaw, float, Records, Records | None, Records, Sizes | None]:
    """All that follows from the modes alone. A planner makes a simulator at each decision, and cannot wait for it."""
    law = DemandLaw(modes.largest)
    mean_rate = float(law.rates[:-1] @ np.diff(law.starts) / modes.largest.horizon)
    parameters = parameter_record(modes.largest, by_level=modes.action != "quantity")
    extensions = extension_record(modes.largest, modes.observation)
    return law, mean_rate, parameters, extensions, knots_of(law), batch_sizes(modes.largest)


class PartSimulator(Simulator):
    """Runs the dynamics of a `Problem`."""

    state_type = State
    outcome_type = Outcome
    outcomes_type = PartOutcomes
    reset_options: ClassVar[tuple[str, ...]] = ("demand_times", "demand_sizes")
    modes: Modes

    def __init__(self, modes: Modes, copies: int) -> None:
        super().__init__(modes, copies)
        self._law, self._mean_rate, parameters, extensions, self._knots, self._batch_sizes = _tables_of(modes)
        self.parameters = parameters.take([0])  # a subclass may write in its own
        self.extensions = None if extensions is None else extensions.take([0])
        self.orders = Order.zeros((self.copies, _FIRST_RING_LENGTH))
        self._replay: Replay | None = None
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
        if self.observations.base is not self._only:  # at first, and whenever the arrays were replaced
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
        # Written out, as dict(zip(info_keys, values)) takes longer than the compiled step.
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

    def _step(self, actions: Ints) -> None:
        ring_is_full = self._advance(actions, None)
        self._finish_step(ring_is_full)

    def _advance(self, actions: Ints | None, chosen: Bools | None) -> bool:
        arrays = (self.states, self.orders, self.outcome_records, self.observations)
        return advance(self.parameters, self.extensions, *arrays, actions, chosen)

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
        self._advance(None, chosen)
        if recordings:
            under_way = self._replay.under_way(self.states) if self._replay else {}
            self._replay = Replay(self.states, under_way | recordings)
            for journal in self.journals.values():
                journal.replayed = True

    def _draw_future(self, original: Self, copy: int) -> None:
        """The original may play another problem than its modes name, so nothing is taken that depends on that."""
        now = self.states["time"][0]
        self.states["reviews_done"] = self._law.reviews().searchsorted(now, side="right")
        self._take_open_orders(original.orders[copy], now)
        piece = self._law.starts.searchsorted(now, side="right") - 1
        so_far = float(self._law.until(now))
        draw_futures(self.parameters, self.extensions, self.states, piece, so_far)
        self._advance(None, ~self.everyone)  # only observes

    def _take_open_orders(self, ring: Records, now: float) -> None:
        """Give every copy the open orders of this ring, with arrivals that follow from their ages."""
        count = self.states["open_orders"][0]
        self.orders = Order.zeros((self.copies, len(ring)))
        open_orders = ring.take(self.states["first_order"][0] + np.arange(count), mode="wrap")
        self.states["first_order"] = 0
        if not count:
            return
        oldest_first = np.lexsort((open_orders["quantity"], open_orders["placed"]))  # the ring's order tells the future
        placed = open_orders["placed"][oldest_first]
        lead_times = self._lead_times_beyond(now - placed)
        horizon = self.parameters["horizon"][0]
        arrivals = np.where(placed < horizon - lead_times, (placed + lead_times).clip(now, horizon), np.inf)
        by_arrival = arrivals.argsort(kind="stable")
        self.orders["arrival"][:, :count] = np.sort(arrivals)
        self.orders["placed"][:, :count] = placed[by_arrival]
        self.orders["quantity"][:, :count] = open_orders["quantity"][oldest_first][by_arrival]
        self.states["next_arrival"] = self.orders["arrival"][:, 0]

    def _lead_times_beyond(self, ages: Floats) -> Floats:
        """The lead times of orders that are still open at these ages: a row for each copy, or one for all."""
        lead_time = self.parameters["lead_time"][0]
        if not self._law.problem.has_random_lead_time:
            return np.full(len(ages), lead_time)
        shape = self._law.problem.lead_time_cv**-2
        still_open = np.maximum(gammaincc(shape, ages * shape / lead_time), 1e-200)  # above 0, even if long overdue
        draws = open_order_draws(self.states, len(ages))
        return np.asarray(gammainccinv(shape, draws * still_open) * lead_time / shape)

    def clone(self, rows: Ints) -> "PartSimulator":
        """A new simulator that goes on from these copies, and meets the demands that they will meet."""
        other = PartSimulator(self.modes, len(rows))
        other.states = self.states[rows]
        other.orders = self.orders[rows]
        other.observations = self.observations[rows]
        other._replay = self._replay
        return other

    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon; NaN in a replay."""
        return np.where(self.states["first_recorded"] < 0, self.states["rate_factor"] * self._mean_rate, np.nan)
