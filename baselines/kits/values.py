"""The sweep that finds V for a depot with kits, the problems that it takes, and its equation. Going backwards in time,

    -dV/dt = cost of stock and of second visits + the sum over events of their rate × (value after the event - V)

An event is a call or a delivery, and the best action follows it. The compiled code sees V as a row for each mask, in
which all stocks follow each other for 0 parts on order, then for 1, and so on. So one *place* further on has one more
part in stock, and ``width`` places further on has one more on order.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from finalphase.baselines.runge_kutta import RK4_DIVISORS, RK4_NODES, RK4_STAGES, STABLE_EVENTS_PER_STEP, add_multiple
from finalphase.envs import KitProblem
from finalphase.envs.kits.records import KitParameters, parameter_record
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled

MAX_STATES = 4_000_000
MAX_WORK = 2 * 10**9  # states × steps
_LEAST_STEPS = 150
_STEPS_PER_CALL = 10
_REFINED_STEPS = 24  # so many steps before the horizon become twice as many


class Snapshot(NamedTuple):
    """V at one time, by kits, parts on order and stock. ``low`` is the stock of the first column."""

    time: float
    low: int
    values: Floats


class KitSweep:
    """Iterate to get V at both ends of each step, latest first. The methods about time 0 hold after that.

    Attributes:
        times: the falling times of the steps.
        start: V at the earliest time reached so far.
    """

    start: Snapshot

    def __init__(self, problem: KitProblem) -> None:
        reason = too_large(problem)
        if reason:
            raise ValueError(reason)
        self.problem = problem
        self.parameters = parameter_record(problem)
        self.times = _falling_times(problem)
        self._parts_in_kits = np.bitwise_count(np.arange(2**problem.kits)).astype(np.int64)  # for each mask

    def __iter__(self) -> Iterator[tuple[Snapshot, Snapshot]]:
        rates = np.array(self.problem.demand_rates)
        scratch = np.empty((2, 2 * state_count(self.problem)))  # reused, as fresh memory costs more than the sums in it
        self.start = self._at_the_horizon()
        for late_time, early_time in pairwise(self.times.tolist()):
            late = _for_stocks(self.start, *_stock_range(self.problem, late_time, early_time))
            values = _step_back(self.parameters, rates, late.low, late_time - early_time, late.values, scratch)
            self.start = Snapshot(early_time, late.low, values)
            yield late, self.start

    def _at_the_horizon(self) -> Snapshot:
        """All parts are scrapped: those in kits, and the depot's if it has any. Those on order never come."""
        problem = self.problem
        low, high = _stock_range(problem, problem.horizon, problem.horizon)
        scrapped = np.maximum(np.arange(low, high + 1), self._parts_in_kits[:, None])
        values = np.repeat(problem.disposal_cost * scrapped[:, None], problem.max_on_order + 1, axis=1)
        return Snapshot(float(self.times[0]), low, values)

    def first_costs(self, orders: Ints) -> Floats:
        """The expected cost of a whole episode: a row for each first order, and a column for each mask of kits."""
        problem = self.problem
        values = self.start.values[:, 0].T  # the first order is on the shelf at once, so nothing is on order
        column = orders - self.start.low
        kept_column = np.minimum(column, len(values) - 1)
        later = values[kept_column] + (column - kept_column)[:, None] * (values[-1] - values[-2])
        costs = problem.initial_price * orders[:, None] + problem.transfer_cost * self._parts_in_kits + later
        return np.where(self._parts_in_kits <= orders[:, None], costs, np.inf)

    def best_start(self) -> tuple[int, int, float]:
        """The best first order, the mask of kits to fill, and the expected cost. The smallest order wins a tie."""
        costs = self.first_costs(np.arange(self.start.low + self.start.values.shape[2]))
        least = costs.min()
        order, mask = np.argwhere(costs <= least + 1e-12 * abs(least))[0]
        return int(order), int(mask), float(costs[order, mask])


def too_large(problem: KitProblem) -> str | None:
    """Why the problem is past the solver's limits, if it is."""
    states = state_count(problem)
    work = states * _even_steps(problem)
    cure = "use fewer kits, less demand, a lower max_on_order or a longer lead_time"
    if states > MAX_STATES:
        return f"this kit problem has {states:,} states, past the solver's limit of {MAX_STATES:,}: {cure}"
    if work > MAX_WORK:
        return f"this kit problem takes {work:,} states × steps, past the solver's limit of {MAX_WORK:,}: {cure}"
    return None


def state_count(problem: KitProblem) -> int:
    """The most states that the solver holds at one time, which is halfway."""
    low, high = _stock_range(problem, problem.horizon / 2, problem.horizon / 2)
    return int(2**problem.kits * (problem.max_on_order + 1) * (high - low + 1))


def _stock_range(problem: KitProblem, late: float, early: float) -> tuple[int, int]:
    """The stocks that a step needs. The calls so far cannot take the stock lower, and V is linear higher up."""
    lowest = -_most_calls(problem, late)
    highest = _most_calls(problem, problem.horizon - early) + problem.kits + 1
    return lowest, highest


def _most_calls(problem: KitProblem, span: float) -> int:
    """A number that the calls within ``span`` pass too rarely to matter, with a chance of about exp(-depth)."""
    cost_ratio = problem.backorder_cost * problem.horizon / problem.idle_part_cost
    depth = max(14, math.log1p(cost_ratio) + 8)
    mean = problem.total_rate * span
    return math.ceil(mean + math.sqrt(2 * depth * mean) + 0.3 * depth)


def _even_steps(problem: KitProblem) -> int:
    most_events = problem.horizon * (problem.total_rate + problem.max_on_order / problem.lead_time)
    return math.ceil(max(_LEAST_STEPS, _STEPS_PER_CALL * problem.total_demand, most_events / STABLE_EVENTS_PER_STEP))


def _falling_times(problem: KitProblem) -> Floats:
    """Even steps, but for the last ones. Most changes of policy come just before the end, so those shrink to it."""
    even = np.linspace(problem.horizon, 0, _even_steps(problem) + 1)
    refined_span = problem.horizon - even[_REFINED_STEPS]
    refined = problem.horizon - refined_span * np.linspace(0, 1, 2 * _REFINED_STEPS + 1) ** 2
    return np.concatenate([refined[:-1], even[_REFINED_STEPS:]])


def _for_stocks(snapshot: Snapshot, low: int, high: int) -> Snapshot:
    """V for the stocks from ``low`` to ``high``. Going backwards both only rise, and V is linear past the old top."""
    values = snapshot.values
    first = low - snapshot.low
    last = high - snapshot.low
    added = np.arange(1, last - values.shape[2] + 2)
    if not len(added):
        return Snapshot(snapshot.time, low, np.ascontiguousarray(values[..., first : last + 1]))
    top = values[..., -1:]
    continued = top + added * (top - values[..., -2:-1])
    return Snapshot(snapshot.time, low, np.concatenate([values[..., first:], continued], axis=2))


@compiled
def _step_back(parameter_rows: Records, rates: Floats, low: int, span: float, late: Floats, scratch: Floats) -> Floats:
    """V at ``span`` before ``late``. Its first column is the stock ``low``. V fits in both rows of ``scratch``."""
    parameters = parameter_rows[0]
    masks, orders, width = late.shape
    places = orders * width
    start = late.reshape(masks, places)
    end = start.copy()
    trial = scratch[0, : start.size].reshape(masks, places)
    decided = scratch[1, : start.size].reshape(masks, places)
    slope = np.empty(places)

    # What the equation needs at each place. The costs have a row for each number of full kits.
    delivery_rates = np.empty(places)
    stock_costs = np.empty((len(rates) + 1, places))  # per unit of time
    fill_costs = np.empty((len(rates) + 1, places))  # of filling one more kit
    for on_order in range(orders):
        for column in range(width):
            place = on_order * width + column
            delivery_rates[place] = on_order / parameters.lead_time
            for full in range(len(rates) + 1):
                depot = low + column - full
                at_depot = max(parameters.holding_cost * depot, -parameters.backorder_cost * depot)
                stock_costs[full, place] = at_depot + parameters.kit_holding_cost * full
                fill_costs[full, place] = parameters.transfer_cost if depot > 0 else math.inf

    for stage in range(RK4_STAGES):
        values = start if stage == 0 else trial
        for mask in range(masks):
            _copy(values[mask], decided[mask])
        _decide(parameters, width, fill_costs, decided)
        for mask in range(masks):
            costs = stock_costs[bit_count(mask)]
            _fill_slope(parameters, rates, width, mask, costs, delivery_rates, values[mask], decided, slope)
            _increase(end[mask], span / RK4_DIVISORS[stage], slope)
            if stage + 1 < RK4_STAGES:
                add_multiple(start[mask], span * RK4_NODES[stage + 1], slope, trial[mask])
    return end.reshape(late.shape)


@compiled
def _fill_slope(
    parameters: KitParameters,
    rates: Floats,
    width: int,
    mask: int,
    stock_costs: Floats,
    delivery_rates: Floats,
    values: Floats,
    decided: Floats,
    slope: Floats,
) -> None:
    """The right side of the equation, for one mask. ``decided`` is the value just before a decision, for every mask."""
    call_rate = 0.0
    uncovered_rate = 0.0  # of calls to a repairer whose kit is empty
    for kit in range(len(rates)):
        call_rate += rates[kit]
        if not _is_full(mask, kit):
            uncovered_rate += rates[kit]

    # The running costs, and the rate at which events leave each state.
    second_visits = uncovered_rate * parameters.second_visit_cost
    for place in range(len(slope)):
        slope[place] = stock_costs[place] + second_visits - (call_rate + delivery_rates[place]) * values[place]

    # A call lowers the stock by one. It takes the part from the depot, or else empties the repairer's kit.
    _increase(slope[1:], uncovered_rate, decided[mask])
    for kit in range(len(rates)):
        if _is_full(mask, kit):
            _increase(slope[1:], rates[kit], decided[_toggled(mask, kit)])
    # A delivery leaves one part fewer on order, and one more in stock.
    _add_products(slope[width:], delivery_rates[width:], decided[mask, 1:])

    # Events lead out of the table from the lowest and the highest stock. There, V goes on in a straight line.
    for first in range(0, len(slope), width):
        last = first + width - 1
        slope[first] = 2 * slope[first + 1] - slope[first + 2]
        slope[last] = 2 * slope[last - 1] - slope[last - 2]


@compiled
def _decide(parameters: KitParameters, width: int, fill_costs: Floats, values: Floats) -> None:
    """Turn V into the value just before a decision. Costs are linear, so one pass for each kind of move is enough.

    A decision returns parts, fills kits, and orders. Going backwards, those come in the opposite order.
    """
    masks, places = values.shape
    kits = len(fill_costs) - 1
    for mask in range(masks):
        for first in range(places - 2 * width, -1, -width):
            _lower_to(values[mask, first : first + width], values[mask, first + width :], parameters.late_price)
    for kit in range(kits):
        for mask in range(masks):
            if not _is_full(mask, kit):
                _lower_to_each(values[mask], values[_toggled(mask, kit)], fill_costs[bit_count(mask)])
    for kit in range(kits):
        for mask in range(masks):
            if _is_full(mask, kit):
                _lower_to(values[mask], values[_toggled(mask, kit)], parameters.transfer_cost)


@compiled
def bit_count(mask: int) -> int:
    """How many kits are full."""
    count = 0
    while mask:
        mask &= mask - 1  # clears the lowest bit
        count += 1
    return count


@compiled
def _is_full(mask: int, kit: int) -> bool:
    return (mask >> kit) & 1 == 1


@compiled
def _toggled(mask: int, kit: int) -> int:
    """The mask with this kit filled if it was empty, and emptied if it was full."""
    return mask ^ (1 << kit)


# Plain loops over a row. They allocate nothing, and compile much faster than NumPy's operations do.


@compiled
def _lower_to(values: Floats, others: Floats, extra: float) -> None:
    for place in range(len(values)):
        values[place] = min(values[place], others[place] + extra)


@compiled
def _lower_to_each(values: Floats, others: Floats, extras: Floats) -> None:
    for place in range(len(values)):
        values[place] = min(values[place], others[place] + extras[place])


@compiled
def _increase(total: Floats, factor: float, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]


@compiled
def _add_products(total: Floats, factors: Floats, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factors[place] * values[place]


@compiled
def _copy(values: Floats, result: Floats) -> None:
    for place in range(len(result)):
        result[place] = values[place]
