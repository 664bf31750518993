"""The equation for V in the kit model, and one Runge-Kutta step of it. Going backwards in time,

    -dV/dt = cost of stock and of second visits + the sum over events of their rate × (value after the event - V)

An event is a call or a delivery, and the best action follows it. The compiled code sees V as a row for each mask, in
which all stocks follow each other for 0 parts on order, then for 1, and so on. So one *place* further on has one more
part in stock, and ``width`` places further on has one more on order.
"""

import math

import numpy as np

from finalphase.baselines.runge_kutta import RK4_DIVISORS, RK4_NODES, RK4_STAGES
from finalphase.envs.kits.records import KitParameters
from finalphase.support.arrays import Floats, Records
from finalphase.support.compiling import compiled


def step_back(parameter_rows: Records, rates: Floats, low: int, span: float, late: Floats, scratch: Floats) -> Floats:
    """V at ``span`` before ``late``. Its first column is the stock ``low``. ``scratch`` has room for V twice."""
    start = late.reshape(len(late), -1)
    end = start.copy()
    trial = scratch[: start.size].reshape(start.shape)
    decided = scratch[start.size : 2 * start.size].reshape(start.shape)
    _runge_kutta_step(parameter_rows, rates, low, late.shape[2], span, start, end, trial, decided)
    return end.reshape(late.shape)


@compiled
def _runge_kutta_step(
    parameter_rows: Records,
    rates: Floats,
    low: int,
    width: int,
    span: float,
    start: Floats,
    end: Floats,
    trial: Floats,
    decided: Floats,
) -> None:
    """Add the change of V over one step to ``end``. ``trial`` and ``decided`` are room to work in."""
    parameters = parameter_rows[0]
    masks, places = start.shape
    slope = np.empty(places)

    # What the equation needs at each place. The costs have a row for each number of full kits.
    delivery_rates = np.empty(places)
    stock_costs = np.empty((len(rates) + 1, places))  # per unit of time
    fill_costs = np.empty((len(rates) + 1, places))  # of filling one more kit
    for on_order in range(places // width):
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
            _add_multiple(end[mask], span / RK4_DIVISORS[stage], slope)
            if stage + 1 < RK4_STAGES:
                _follow(start[mask], span * RK4_NODES[stage + 1], slope, trial[mask])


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
    _add_multiple(slope[1:], uncovered_rate, decided[mask])
    for kit in range(len(rates)):
        if _is_full(mask, kit):
            _add_multiple(slope[1:], rates[kit], decided[_toggled(mask, kit)])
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
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]


@compiled
def _add_products(total: Floats, factors: Floats, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factors[place] * values[place]


@compiled
def _follow(start: Floats, span: float, slope: Floats, result: Floats) -> None:
    for place in range(len(result)):
        result[place] = start[place] + span * slope[place]


@compiled
def _copy(values: Floats, result: Floats) -> None:
    for place in range(len(result)):
        result[place] = values[place]
