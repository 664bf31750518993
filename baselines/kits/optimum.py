"""The optimal policy of a depot with kits. It keeps V itself, and tries every action when asked."""

import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from finalphase.baselines.kits.equation import compare_actions
from finalphase.baselines.kits.values import KitSweep, Snapshot, state_count
from finalphase.baselines.schedule import OPTIMAL
from finalphase.envs import KitProblem
from finalphase.envs.core.columns import INITIAL, REMAINING, observations_of
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER
from finalphase.support.arrays import Floats, Ints, Records

_KEPT_VALUES = 60_000_000  # as float32
_FLOAT32_TIE = 2e-7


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
        names = ("kind", "first_order", "expected_cost", "stderr")
        return {**{name: getattr(self, name) for name in names}, "first_kits": self.first_action[1:].tolist()}

    def __repr__(self) -> str:
        return f"<{self.kind} kit policy: first order {self.first_order}, expected cost {self.expected_cost:.8g}>"


class OptimalKitPolicy(KitSolution):
    """The best action in every state. No policy shape is assumed."""

    kind = OPTIMAL

    def __init__(self, problem: KitProblem) -> None:
        super().__init__(problem)
        sweep = KitSweep(problem)
        # If not every step fits in memory, keep more of those near the end, where V changes fastest.
        spacing = state_count(problem) / _KEPT_VALUES * (len(sweep.times) * state_count(problem) > _KEPT_VALUES)
        self._snapshots: list[Snapshot] = []
        for late, early in sweep:
            if not self._snapshots:
                self._keep(late)
            if early.time == 0 or self._root_left(early) - self._root_left(self._snapshots[-1]) >= spacing:
                self._keep(early)
        self._parameters = sweep.parameters
        self._first_order, self._first_kits, self.expected_cost = sweep.best_start()

    def _keep(self, snapshot: Snapshot) -> None:
        self._snapshots.append(replace(snapshot, values=snapshot.values.astype(np.float32)))

    def _root_left(self, snapshot: Snapshot) -> float:
        return float(np.sqrt(1 - snapshot.time / self.problem.horizon))

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        problem, kits = self.problem, np.arange(self.problem.kits)
        carried = observations[:, FIRST_KIT:].astype(np.int64)
        stock, on_order = observations[:, DEPOT] + carried.sum(axis=1), observations[:, ON_ORDER]
        if ((on_order < 0) | (on_order > problem.max_on_order)).any():
            raise ValueError(f"the parts on order must be from 0 to max_on_order, {problem.max_on_order}")
        states = np.column_stack([stock, on_order, carried @ (1 << kits)]).astype(np.int64)
        time = np.clip(problem.horizon - observations[:, REMAINING], 0, problem.horizon)
        steps = np.maximum(np.searchsorted([-snapshot.time for snapshot in self._snapshots], -time), 1)
        steps[observations[:, INITIAL] > 0] = 0
        best = np.tile([self._first_order, self._first_kits], (len(time), 1))
        for step in np.unique(steps[steps > 0]).tolist():
            rows, (late, early) = np.flatnonzero(steps == step), self._snapshots[step - 1 : step + 1]
            best[rows] = compare(self._parameters, late, early, time[rows], states[rows], best[rows], _FLOAT32_TIE)[0]
        return np.column_stack([best[:, 0], best[:, 1:] >> kits & 1])

    def kits_to_carry(self, remaining: ArrayLike, depot: ArrayLike, full: bool = False) -> Ints:
        """Which kits should carry the part, if all are empty (or all ``full``) and nothing is on order."""
        carried = [float(full)] * self.problem.kits
        seen = observations_of(remaining, np.add(depot, sum(carried)), 0, depot, 0, *carried).astype(np.float64)
        return self.act(seen.reshape(-1, seen.shape[-1]))[:, 1:].reshape(*seen.shape[:-1], -1)


_remembered_optimum = lru_cache(maxsize=1)(OptimalKitPolicy)  # it takes seconds, and every score asks for it


def solve_kits(problem: KitProblem) -> OptimalKitPolicy:
    """`solve`, for a `KitProblem`."""
    return copy.copy(_remembered_optimum(KitProblem.expect(problem, "this solver")))


def compare(
    parameters: Records, late: Snapshot, early: Snapshot, time: Floats, states: Ints, taken: Ints, tie: float
) -> tuple[Ints, Floats]:
    """`compare_actions` at times between two snapshots."""
    shares = (late.time - time) / (late.time - early.time)
    return compare_actions(parameters, late.values, late.low, early.values, early.low, shares, states, taken, tie)
