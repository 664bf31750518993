"""The simulator of one part at one stock point."""

import struct
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from finalphase.envs.demand import DemandCurve
from finalphase.envs.dynamics import begin_all, step_all
from finalphase.envs.lookahead import charge_all, lead_time_demand_table, opening_cost
from finalphase.envs.modes import Modes, is_ready
from finalphase.envs.records import INFO_KEYS, ORDER, OUTCOME, STATE, parameter_record
from finalphase.envs.simulator import Simulator, StepResult, for_each_copy
from finalphase.support.arrays import Bools, Floats, Ints, Observations
from finalphase.support.checks import FieldError
from finalphase.support.compiling import unchecked

MAX_RECORDED = 1_000_000
_OUTCOME_BYTES = struct.Struct("".join(OUTCOME[name].char for name in OUTCOME.names or ()))

# A single copy's step, a reader of its outcome, and its observation, all bound to the arrays that are there now.
Shortcut = tuple[Callable[[], bool], Callable[[], tuple[Any, ...]], Observations]


class PartSimulator(Simulator):
    """Runs the dynamics of a `Problem`."""

    state_type, outcome_type, info_keys = STATE, OUTCOME, INFO_KEYS
    reset_options: ClassVar[tuple[str, ...]] = ("demand_times",)
    modes: Modes

    def __init__(self, modes: Modes, copies: int) -> None:
        super().__init__(modes, copies)
        demand = DemandCurve(modes.largest)
        self.parameters = parameter_record(modes.largest, modes.action != "quantity", modes.observation)
        self.curve = np.array([demand.starts, demand.rates])
        self.orders = np.zeros((len(self.states), 4), ORDER)
        self.recorded: Floats = np.zeros(0)
        self._expected = modes.reward == "expected"
        self._table = lead_time_demand_table(demand)
        self._opening = opening_cost(self.parameters, self._table) if self._expected else 0.0
        self._shortcut: Shortcut | None = None
        self._action = np.zeros(1, np.int64)
        self._whole_actions = 0 if modes.action == "continuous" else modes.max_action + 1

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_shortcut": None}

    def branch(self, rows: Ints) -> "PartSimulator":
        """A new simulator that goes on from these copies, and meets the demands that they will meet."""
        other = PartSimulator(self.modes, len(rows))
        other.states, other.orders, other.observations = self.states[rows], self.orders[rows], self.observations[rows]
        return other

    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon; NaN in a replay."""
        mean_rate = self.curve[1, :-1] @ np.diff(self.curve[0]) / self.curve[0, -1]
        return np.where(self.states["next_recorded"] < 0, self.states["rate_factor"] * mean_rate, np.nan)

    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        kind = type(action)
        if (kind is int or kind is np.int64) and 0 <= action < self._whole_actions:
            self._action[0] = action
        else:
            self._action[:] = self.modes.decode(action, 1)
        if self._shortcut is None or self.journal is not None or self.meter is not None:
            self.step_in_place(self._action)
            values, observation = self.outcomes.item(), self.observations[0]
            self._shortcut = None if self._expected else self._make_shortcut()
        else:
            step, read_outcome, observation = self._shortcut
            if step():
                self._widen_rings()
            values = read_outcome()
        # Unpacked by hand, in the order of OUTCOME: looking fields up by name would double the cost of a step.
        (
            time, _, reward, purchase, setup, holding, backorder, disposal,
            on_hand, backorders, on_order, ordered, demand, _, _, done,
        ) = values  # fmt: skip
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
        return observation.copy(), reward, done, False, info

    def _make_shortcut(self) -> Shortcut:
        kernel, arguments = self._kernel(self._action)
        read_outcome = partial(_OUTCOME_BYTES.unpack_from, self.outcomes.view(np.uint8).data)
        return partial(unchecked(kernel, arguments), *arguments), read_outcome, self.observations[0]

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        histories = self._histories(options["demand_times"], chosen) if "demand_times" in options else None
        begin_all(self.parameters, self.curve, self.states, self.orders, chosen, self.observations, self.outcomes)
        if histories:
            self._replay(histories)

    def begin(self, chosen: Bools | None = None, options: Mapping[str, Any] | None = None) -> None:
        """Start the next episode of the chosen copies, or of all."""
        self._shortcut = None  # it is bound to arrays that are now replaced
        super().begin(chosen, options)

    def _kernel(self, actions: Ints) -> tuple[Callable[..., bool], tuple[Any, ...]]:
        """The compiled step, and its arguments."""
        return step_all, (
            self.parameters, self.curve, self.recorded, self.states, self.orders, actions,
            self.observations, self.outcomes, self.rewards, self.done,
        )  # fmt: skip

    def _step(self, actions: Ints) -> None:
        if not is_ready(actions, self.rewards.shape):
            actions = np.array(actions, np.int64).reshape(self.rewards.shape)
        kernel, arguments = self._kernel(actions)
        if unchecked(kernel, arguments)(*arguments):
            self._widen_rings()
        if self._expected:
            self._charge()
            self.rewards[:] = self.outcomes["reward"]

    def _charge(self) -> None:
        charge_all(self.parameters, self._table, self._opening, self.outcomes)

    def _widen_rings(self) -> None:
        # A ring laid twice end to end reads the same from any first slot.
        self.orders, self._shortcut = np.concatenate([self.orders, self.orders], axis=1), None

    def _histories(self, given: Any, chosen: Bools) -> dict[int, Floats]:
        nested = np.iterable(given) and any(np.iterable(own) and not isinstance(own, str) for own in given)
        by_copy = for_each_copy("demand_times", given, bool(nested), chosen)
        if by_copy and self.journal is not None:
            raise ValueError("a wrapper replays recorded demand, but a score needs the problem's own: remove it")
        return {copy: _checked_times(times, self.modes.largest.horizon) for copy, times in by_copy.items()}

    def _replay(self, histories: dict[int, Floats]) -> None:
        """Lay out the histories, each followed by infinity, with what is left of those still being replayed."""
        cursors, upcoming = self.states["next_recorded"], self.states["next_demand"]
        ends = np.flatnonzero(np.isinf(self.recorded))
        tails = {
            copy: self.recorded[cursors[copy] - 1 : ends[np.searchsorted(ends, cursors[copy] - 1)]]
            for copy in np.flatnonzero(cursors >= 0).tolist()
        }
        pieces, start = [], 0
        for copy, times in {**tails, **histories}.items():
            pieces.append(np.append(times, np.inf))
            cursors[copy], upcoming[copy] = start + 1, pieces[-1][0]
            start += len(pieces[-1])
        self.recorded = np.concatenate(pieces)


def _checked_times(given: Any, horizon: float) -> Floats:
    times = np.asarray(given)
    if times.ndim != 1 or times.dtype.kind not in "iuf":
        raise FieldError("demand_times", f"must be a list of numbers, not {given!r:.60}")
    if len(times) > MAX_RECORDED:
        raise FieldError("demand_times", f"has {len(times):,} entries, past the limit of {MAX_RECORDED:,}")
    times = times.astype(np.float64)
    if (outside := ~((times >= 0) & (times < horizon))).any():
        raise FieldError("demand_times", f"must lie from 0 to before the horizon, {horizon:g}, not {times[outside][0]}")
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        raise FieldError("demand_times", f"is unsorted: {times[falls[0] + 1]:g} follows {times[falls[0]]:g}")
    return times
