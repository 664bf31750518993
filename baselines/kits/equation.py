"""The backward equation of the kit model, and the best action for a given V.

V has three axes: the kits as a bit mask, the parts on order, and the stock. Stock here is the depot's less the waiting
calls, plus the parts in kits, so that a transfer leaves it as it is. The first and last stock continue V in a line.
"""

import math

import numpy as np

from finalphase.envs.kits.records import KitParameters
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_in_place


@compiled_in_place
def bit_count(mask: int) -> int:
    """How many kits are full."""
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@compiled_in_place
def _lower_to(values: Floats, others: Floats, extra: float) -> None:
    for place in range(len(values)):
        values[place] = min(values[place], others[place] + extra)


@compiled_in_place
def _lower_where_allowed(values: Floats, others: Floats, extra: Floats) -> None:
    for place in range(len(values)):
        values[place] = min(values[place], others[place] + extra[place])


@compiled_in_place
def _add(total: Floats, factor: float, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += factor * values[place]


@compiled_in_place
def _decide(parameters: KitParameters, kits: int, width: int, fill_costs: Floats, best: Floats) -> None:
    """Turn V into the value just before a decision. Costs are linear, so one pass for each kind of move is enough."""
    for mask in range(len(best)):
        for start in range(best.shape[1] - 2 * width, -1, -width):
            _lower_to(best[mask, start : start + width], best[mask, start + width :], parameters.late_price)
    for kit in range(kits):  # kits are filled after any returns, so backwards they come first
        for mask in range(len(best)):
            if not mask >> kit & 1:
                _lower_where_allowed(best[mask], best[mask | 1 << kit], fill_costs[bit_count(mask)])
    for kit in range(kits):
        for mask in range(len(best)):
            if mask >> kit & 1:
                _lower_to(best[mask], best[mask ^ 1 << kit], parameters.transfer_cost)


@compiled
def step_back(parameter_rows: Records, rates: Floats, low: int, span: float, late: Floats, scratch: Floats) -> Floats:
    """V at ``span`` earlier, by the classical Runge-Kutta method. ``low`` is the stock of the first column."""
    parameters, kits, width = parameter_rows[0], len(rates), late.shape[2]
    masks, size = len(late), late.shape[1] * width
    start, early = late.reshape(masks, size), late.copy().reshape(masks, size)
    trial, best = (
        scratch[: masks * size].reshape(masks, size),
        scratch[masks * size : 2 * masks * size].reshape(masks, size),
    )
    fill_costs, stock_costs = np.empty((kits + 1, size)), np.empty((kits + 1, size))
    deliveries, slope = np.empty(size), np.empty(size)
    for place in range(size):
        deliveries[place] = place // width / parameters.lead_time
        for full in range(kits + 1):
            depot = low + place % width - full
            fill_costs[full, place] = parameters.transfer_cost if depot > 0 else math.inf
            at_depot = max(parameters.holding_cost * depot, -parameters.backorder_cost * depot)
            stock_costs[full, place] = at_depot + parameters.kit_holding_cost * full
    total_rate = rates.sum()
    for stage in range(4):
        source = trial if stage else start
        for mask in range(masks):
            row, best_row = source[mask], best[mask]
            for place in range(size):
                best_row[place] = row[place]
        _decide(parameters, kits, width, fill_costs, best)
        weight, reach = span / (3 if 0 < stage < 3 else 6), span * (1.0 if stage == 2 else 0.5)
        for mask in range(masks):
            row, costs, uncovered = source[mask], stock_costs[bit_count(mask)], 0.0
            for kit in range(kits):
                uncovered += rates[kit] * (1 - (mask >> kit & 1))
            visits = uncovered * parameters.second_visit_cost
            for place in range(size):
                slope[place] = costs[place] + visits - (total_rate + deliveries[place]) * row[place]
            _add(slope[1:], uncovered, best[mask])
            for kit in range(kits):
                if mask >> kit & 1:
                    _add(slope[1:], rates[kit], best[mask ^ 1 << kit])
            waiting, arrival_rates, arrived = slope[width:], deliveries[width:], best[mask, 1:]
            for place in range(size - width):
                waiting[place] += arrival_rates[place] * arrived[place]
            for first in range(0, size, width):
                last = first + width - 1
                slope[first], slope[last] = (
                    2 * slope[first + 1] - slope[first + 2],
                    2 * slope[last - 1] - slope[last - 2],
                )
            _add(early[mask], weight, slope)
            start_row, trial_row = start[mask], trial[mask]
            for place in range(size):
                trial_row[place] = start_row[place] + reach * slope[place]
    return early.reshape(late.shape)


@compiled_in_place
def _value(values: Floats, mask: int, on_order: int, column: int) -> float:
    inside = min(max(column, 1), values.shape[2] - 2)
    value = float(values[mask, on_order, inside])
    if column != inside:
        value += abs(column - inside) * (values[mask, on_order, inside + (1 if column > inside else -1)] - value)
    return value


@compiled
def compare_actions(
    parameter_rows: Records,
    late: Floats,
    late_low: int,
    early: Floats,
    early_low: int,
    shares: Floats,
    states: Ints,
    taken: Ints,
    tie: float,
) -> tuple[Ints, Floats]:
    """Try every action after time 0, with V interpolated at these shares of the way from ``late`` to ``early``.

    A state is (stock, on order, kits), and an action (order, kits). Returns the best actions, and for each state three
    costs: of the action ``taken``, of its order with the best kits for that order, and of the best action.
    """
    parameters = parameter_rows[0]
    best, costs = np.empty((len(states), 2), np.int64), np.full((len(states), 3), math.inf)
    for row in range(len(states)):
        stock, on_order, kits = states[row, 0], states[row, 1], states[row, 2]
        for moved in range(len(late)):  # doing nothing comes first, and wins ties
            mask = kits ^ moved
            if mask & ~kits and bit_count(mask) > stock:
                continue
            for order in range(late.shape[1] - on_order):
                cost = parameters.transfer_cost * bit_count(moved) + parameters.late_price * order
                cost += (1 - shares[row]) * _value(late, mask, on_order + order, stock - late_low)
                cost += shares[row] * _value(early, mask, on_order + order, stock - early_low)
                if cost < costs[row, 2] - tie * abs(cost):
                    costs[row, 2], best[row, 0], best[row, 1] = cost, order, mask
                if order == taken[row, 0]:
                    costs[row, 1] = min(costs[row, 1], cost)
                    if mask == taken[row, 1]:
                        costs[row, 0] = cost
    return best, costs
