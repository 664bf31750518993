"""The value function of a depot with kits, integrated backwards in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from finalphase.baselines.kits.equation import step_back
from finalphase.envs import KitProblem
from finalphase.envs.kits.records import parameter_record
from finalphase.support.arrays import Floats, Ints

SUPPORTED_FIELDS = frozenset(
    [
        "demand_rates",
        "lead_time",
        "horizon",
        "initial_price",
        "late_price",
        "holding_cost",
        "backorder_cost",
        "disposal_cost",
        "kit_holding_cost",
        "second_visit_cost",
        "transfer_cost",
        "max_on_order",
    ]
)
MAX_STATES = 4_000_000
MAX_WORK = 2 * 10**9  # states × steps
_LEAST_STEPS, _STEPS_PER_CALL = 150, 10
_STABLE_EVENTS_PER_STEP = 1.3  # Runge-Kutta's limit for this equation is 1.39
_GRADED_STEPS = 24


@dataclass(frozen=True)
class Snapshot:
    """V at one time, by kits, parts on order and stock. ``low`` is the stock of the first column."""

    time: float
    low: int
    values: Floats


def too_large(problem: KitProblem) -> str | None:
    """Why the problem is past the solver's limits, if it is."""
    states = state_count(problem)
    cure = "use fewer kits, less demand, a lower max_on_order or a longer lead_time"
    if states > MAX_STATES:
        return f"this kit problem has {states:,} states, past the solver's limit of {MAX_STATES:,}: {cure}"
    if (work := states * _even_steps(problem)) > MAX_WORK:
        return f"this kit problem takes {work:,} states × steps, past the solver's limit of {MAX_WORK:,}: {cure}"
    return None


def state_count(problem: KitProblem) -> int:
    """The most states that the solver holds at one time."""
    low, high = _stocks(problem, problem.horizon / 2, problem.horizon / 2)
    return int(2**problem.kits * (problem.max_on_order + 1) * (high - low + 1))


def _stocks(problem: KitProblem, late: float, early: float) -> tuple[int, int]:
    """Calls cannot take the stock lower, and V is linear higher up."""
    depth = max(14, math.log1p(problem.backorder_cost * problem.horizon / problem.idle_part_cost) + 8)
    so_far, to_come = (
        math.ceil(mean + math.sqrt(2 * depth * mean) + 0.3 * depth)
        for mean in (problem.total_rate * late, problem.total_rate * (problem.horizon - early))
    )
    return -so_far, to_come + problem.kits + 1


def _even_steps(problem: KitProblem) -> int:
    events = problem.horizon * (problem.total_rate + problem.max_on_order / problem.lead_time)
    return math.ceil(max(_LEAST_STEPS, _STEPS_PER_CALL * problem.total_demand, events / _STABLE_EVENTS_PER_STEP))


class KitSweep:
    """Iterate to get V at both ends of each step, from the horizon back to time 0. ``start`` is then V at time 0."""

    start: Snapshot

    def __init__(self, problem: KitProblem) -> None:
        if unknown := sorted(set(problem.field_names()) - SUPPORTED_FIELDS):
            raise ValueError(f"the kit solver does not support {unknown[0]}")
        if reason := too_large(problem):
            raise ValueError(reason)
        self.problem, self.parameters = problem, parameter_record(problem)
        self._full = np.bitwise_count(np.arange(2**problem.kits)).astype(np.int64)
        # Most changes of policy come just before the end, so the last steps are split.
        even = np.linspace(problem.horizon, 0, _even_steps(problem) + 1)
        graded = (
            problem.horizon - (problem.horizon - even[_GRADED_STEPS]) * np.linspace(0, 1, 2 * _GRADED_STEPS + 1) ** 2
        )
        self.times: Floats = np.concatenate([graded[:-1], even[_GRADED_STEPS:]])

    def __iter__(self) -> Iterator[tuple[Snapshot, Snapshot]]:
        problem, rates = self.problem, np.array(self.problem.demand_rates)
        low, high = _stocks(problem, problem.horizon, problem.horizon)
        left = np.maximum(np.arange(low, high + 1), self._full[:, None])[:, None]
        values = np.repeat(problem.disposal_cost * left, problem.max_on_order + 1, axis=1)
        scratch = np.empty(0)
        for late, early in pairwise(self.times.tolist()):
            new_low, high = _stocks(problem, late, early)
            values, low = _moved(values, new_low - low, high - low), new_low
            if len(scratch) < 2 * values.size:
                scratch = np.empty(3 * values.size)
            before = Snapshot(late, low, values)
            values = step_back(self.parameters, rates, low, late - early, values, scratch)
            self.start = Snapshot(early, low, values)
            yield before, self.start

    def first_costs(self, orders: Ints) -> Floats:
        """The expected cost of a whole episode: a row for each first order, and a column for each choice of kits."""
        problem, values = self.problem, self.start.values[:, 0].T
        column = np.minimum(orders - self.start.low, len(values) - 1)
        later = values[column] + (orders - self.start.low - column)[:, None] * (values[-1] - values[-2])
        costs = problem.initial_price * orders[:, None] + problem.transfer_cost * self._full + later
        return np.where(self._full <= orders[:, None], costs, np.inf)

    def best_start(self) -> tuple[int, int, float]:
        """The best first order, the kits to fill, and the expected cost."""
        costs = self.first_costs(np.arange(self.start.low + self.start.values.shape[2]))
        order, kits = np.argwhere(costs <= costs.min() + 1e-12 * abs(costs.min()))[0]
        return int(order), int(kits), float(costs[order, kits])


def _moved(values: Floats, first: int, last: int) -> Floats:
    """The columns from ``first`` to ``last``, continued in a straight line past the old top."""
    extra = np.arange(1, last - values.shape[2] + 2)
    if not len(extra):
        return np.ascontiguousarray(values[..., first : last + 1])
    top = values[..., -1:]
    return np.concatenate([values[..., first:], top + extra * (top - values[..., -2:-1])], axis=2)
