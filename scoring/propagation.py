"""Moving the distribution of the inventory position forward in time, and adding up what it costs."""

import math

import numpy as np

from finalphase.envs.lookahead import NODES, WEIGHTS, stock_after
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_in_place

# Entries of the totals. The first five are the kinds of cost, in the order of COST_KINDS.
PURCHASE, SETUP, HOLDING, BACKORDER, DISPOSAL, FILLED, SCRAPPED = range(7)
# Entries of `span`: a stretch of time with constant rates, over which lead-time demand is linear.
START, END, RATE, RATE_AHEAD, START_MEAN, END_MEAN = range(6)


@compiled_in_place
def _drift(mass: Floats, quantity: Ints, demand: float, escaped: Floats, term: Floats, moved: Floats) -> None:
    """Apply a Poisson number of demands, each followed by its order (uniformisation)."""
    weight = math.exp(-demand)
    for column in range(len(mass)):
        term[column] = mass[column]
        mass[column] *= weight
    count = 1
    while weight * demand > 1e-17:
        weight *= demand / count
        count += 1
        for column in range(len(mass)):
            moved[column] = 0.0
        escaped[0] += weight * term[0]
        for column in range(1, len(mass)):
            target = column - 1 + quantity[column - 1]
            if target < len(mass):
                moved[target] += term[column]
            else:
                escaped[column] += weight * term[column]
        for column in range(len(mass)):
            term[column] = moved[column]
            mass[column] += weight * term[column]


@compiled
def propagate(
    parameter_rows: Records,
    span: Floats,
    lowest: int,
    mass: Floats,
    quantity: Ints,
    times: Floats,
    columns: Ints,
    orders: Ints,
) -> tuple[Floats, Floats]:
    """Advance ``mass`` over the span, changing ``quantity[columns[k]]`` to ``orders[k]`` at ``times[k]``.

    Returns the totals, and the probability that left the range of positions from each column.
    """
    parameters, size = parameter_rows[0], len(mass)
    totals, escaped = np.zeros(7), np.zeros(size)
    term, moved, stock = np.empty(size), np.empty(size), np.empty((size, 3))
    slope = (span[END_MEAN] - span[START_MEAN]) / (span[END] - span[START])
    drifting = abs(span[END_MEAN] - span[START_MEAN]) > 1e-12 * span[START_MEAN]
    charging = span[START] < parameters.horizon - parameters.lead_time
    stale = True
    now = span[START]
    for switch in range(len(times) + 1):
        start, end = now, times[switch] if switch < len(times) else span[END]
        parts = int(2 * (end - start) * (span[RATE] + abs(slope) + parameters.discount_rate)) + (end > start)
        for part in range(parts):
            for node in range(len(NODES)):
                time = start + (end - start) * (part + NODES[node]) / parts
                _drift(mass, quantity, span[RATE] * (time - now), escaped, term, moved)
                now = time
                width = WEIGHTS[node] * (end - start) / parts
                weight = width * math.exp(-parameters.discount_rate * time)
                for column in range(1, size):
                    if quantity[column - 1]:
                        totals[PURCHASE] += (
                            weight * span[RATE] * mass[column] * parameters.late_price * quantity[column - 1]
                        )
                        totals[SETUP] += weight * span[RATE] * mass[column] * parameters.setup_cost
                if not charging:
                    continue
                if stale:
                    mean = span[START_MEAN] + slope * (time - span[START])
                    for column in range(size):
                        stock[column, 0], stock[column, 1], stock[column, 2] = stock_after(lowest + column, mean, 0.0)
                    stale = drifting
                weight = width * math.exp(-parameters.discount_rate * (time + parameters.lead_time))
                for column in range(size):
                    totals[HOLDING] += weight * mass[column] * parameters.holding_cost * stock[column, 0]
                    totals[BACKORDER] += weight * mass[column] * parameters.backorder_cost * stock[column, 1]
                    totals[FILLED] += width * mass[column] * span[RATE_AHEAD] * stock[column, 2]
        _drift(mass, quantity, span[RATE] * (end - now), escaped, term, moved)
        now = end
        if switch < len(times):
            quantity[columns[switch]] = orders[switch]
    return totals, escaped
