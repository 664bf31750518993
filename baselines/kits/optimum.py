"""The optimal policy of a depot with kits. It keeps V itself, and tries every action when asked."""

import copy
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from finalphase.baselines.kits.values import KitSweep, Snapshot, bit_count, state_count
from finalphase.baselines.schedule import OPTIMAL
from finalphase.envs import KitProblem
from finalphase.envs.core.base_modes import INITIAL, REMAINING, observations_of
from finalphase.envs.kits.modes import KitPolicy
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled

_KEPT_VALUES = 60_000_000  # as float32
_FLOAT32_TIE = 2e-7

# The columns of the costs that `compare` returns.
_AS_TAKEN = 0
_WITH_BEST_KITS = 1
_LEAST = 2


class KitSolution(KitPolicy):
    """A kit policy whose cost is known.

    Attributes:
        kind: ``"optimal"`` or ``"heuristic"``.
        expected_cost: the expected total cost from time 0.
        stderr: its standard error; 0 for the optimum.
    """

    kind: str
    expected_cost: float
    stderr = 0.0

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names. ``first_kits`` has 1 for each kit that is filled at time 0."""
        return {
            "kind": self.kind,
            "first_order": self.first_order,
            "expected_cost": self.expected_cost,
            "stderr": self.stderr,
            "first_kits": self.first_action[1:].tolist(),
        }

    def __repr__(self) -> str:
        return f"<{self.kind} kit policy: first order {self.first_order}, expected cost {self.expected_cost:.8g}>"


class OptimalKitPolicy(KitSolution):
    """The best action in every state. No shape of the policy is assumed."""

    kind = OPTIMAL

    def __init__(self, problem: KitProblem) -> None:
        super().__init__(problem)
        sweep = KitSweep(problem)
        self._snapshots = _run_and_keep(sweep)
        self._parameters = sweep.parameters
        self._first_order, self._first_kits, self.expected_cost = sweep.best_start()

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        states = self._states_in(observations)
        time = np.clip(self.problem.horizon - observations[:, REMAINING], 0, self.problem.horizon)
        # For each decision, the first snapshot that is not later than it.
        earlier = np.maximum(np.searchsorted([-snapshot.time for snapshot in self._snapshots], -time), 1)
        is_later = observations[:, INITIAL] <= 0

        best = np.tile([self._first_order, self._first_kits], (len(time), 1))
        for index in np.unique(earlier[is_later]).tolist():
            rows = np.flatnonzero(is_later & (earlier == index))
            late = self._snapshots[index - 1]
            early = self._snapshots[index]
            best[rows], _ = compare(self._parameters, late, early, time[rows], states[rows], best[rows], _FLOAT32_TIE)
        orders, masks = best.T
        return np.column_stack([orders, (masks[:, None] >> np.arange(self.problem.kits)) & 1])

    def _states_in(self, observations: Floats) -> Ints:
        """A row of (stock, parts on order, mask of full kits) for each observation."""
        on_order = observations[:, ON_ORDER]
        if ((on_order < 0) | (on_order > self.problem.max_on_order)).any():
            raise ValueError(f"the parts on order must be from 0 to max_on_order, {self.problem.max_on_order}")
        carried = observations[:, FIRST_KIT:].astype(np.int64)
        stock = observations[:, DEPOT] + carried.sum(axis=1)
        masks = carried @ (1 << np.arange(self.problem.kits))
        return np.column_stack([stock, on_order, masks]).astype(np.int64)

    def kits_to_carry(self, remaining: ArrayLike, depot: ArrayLike, full: bool = False) -> Ints:
        """Which kits should carry the part, if all are empty (or all ``full``) and nothing is on order."""
        carried = [float(full)] * self.problem.kits
        position = np.add(depot, sum(carried))
        initial = on_order = 0
        seen = observations_of(remaining, position, initial, depot, on_order, *carried).astype(np.float64)
        actions = self.act(seen.reshape(-1, seen.shape[-1]))
        return actions[:, 1:].reshape(*seen.shape[:-1], -1)


def _run_and_keep(sweep: KitSweep) -> list[Snapshot]:
    """Run a sweep, and keep V as float32, latest first.

    If not every step fits in memory, those kept are even in the square root of the remaining time. So most are near
    the end, where V changes fastest.
    """
    states = state_count(sweep.problem)
    spacing = 0.0 if len(sweep.times) * states <= _KEPT_VALUES else states / _KEPT_VALUES

    def root_of_time_left(snapshot: Snapshot) -> float:
        return math.sqrt(1 - snapshot.time / sweep.problem.horizon)

    kept: list[Snapshot] = []
    for late, early in sweep:
        if not kept:
            kept.append(_as_float32(late))
        if early.time == 0 or root_of_time_left(early) - root_of_time_left(kept[-1]) >= spacing:
            kept.append(_as_float32(early))
    return kept


def _as_float32(snapshot: Snapshot) -> Snapshot:
    return snapshot._replace(values=snapshot.values.astype(np.float32))


_remembered_optimum = lru_cache(maxsize=1)(OptimalKitPolicy)  # it takes seconds, and every score asks for it


def solve_kits(problem: KitProblem) -> OptimalKitPolicy:
    """`solve`, for a `KitProblem`."""
    KitProblem.expect(problem, "this solver")
    return copy.copy(_remembered_optimum(problem))


@compiled
def compare(
    parameter_rows: Records, late: Snapshot, early: Snapshot, time: Floats, states: Ints, taken: Ints, tie: float
) -> tuple[Ints, Floats]:
    """Compare the actions ``taken`` with all others, at times between two snapshots of V.

    Args:
        parameters: the problem's record.
        late: V at a later time.
        early: V at an earlier time.
        time: the time of each decision.
        states: a row of (stock, parts on order, mask of full kits) for each.
        taken: a row of (parts ordered, mask of kits chosen) for each.
        tie: an action must be cheaper by this share of the cost to displace an earlier one.

    Returns:
        The best actions, and three costs for each decision: that of the action taken, that of its order with the best
        kits for that order, and that of the best action.
    """
    parameters = parameter_rows[0]
    late_time, late_low, late_values = late
    early_time, early_low, early_values = early
    masks, orders, _ = late_values.shape
    best = np.empty((len(states), 2), np.int64)
    costs = np.full((len(states), 3), math.inf)
    for row in range(len(states)):
        share = (late_time - time[row]) / (late_time - early_time)
        stock = states[row, 0]
        on_order = states[row, 1]
        full_kits = states[row, 2]
        for moved_kits in range(masks):  # doing nothing comes first, and so wins ties
            mask = full_kits ^ moved_kits
            fills_a_kit = (mask & ~full_kits) != 0
            if fills_a_kit and bit_count(mask) > stock:
                continue
            for order in range(orders - on_order):
                cost = parameters.transfer_cost * bit_count(moved_kits) + parameters.late_price * order
                cost += (1 - share) * _value(late_values, mask, on_order + order, stock - late_low)
                cost += share * _value(early_values, mask, on_order + order, stock - early_low)
                if cost < costs[row, _LEAST] - tie * abs(cost):
                    costs[row, _LEAST] = cost
                    best[row, 0] = order
                    best[row, 1] = mask
                if order == taken[row, 0]:
                    costs[row, _WITH_BEST_KITS] = min(costs[row, _WITH_BEST_KITS], cost)
                    if mask == taken[row, 1]:
                        costs[row, _AS_TAKEN] = cost
    return best, costs


@compiled
def _value(values: Floats, mask: int, on_order: int, column: int) -> float:
    """V in any column. Beyond the table it goes on in a straight line."""
    inside = min(max(column, 1), values.shape[2] - 2)
    value = float(values[mask, on_order, inside])
    if column != inside:
        edge = inside + 1 if column > inside else inside - 1
        value += abs(column - inside) * (values[mask, on_order, edge] - value)
    return value
