"""Moving the distribution of the inventory position forward in time, and adding up what it costs."""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.demand.sizes import Sizes, average_after_demand, spread_by_demand
from finalphase.envs.part.lookahead import NODES, WEIGHTS
from finalphase.scoring.pricing.switching import OrderTable
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_inline

# Entries of the totals. The first five are the kinds of cost, in the order of COST_KINDS.
TOTALS = 7
PURCHASE, SETUP, HOLDING, BACKORDER, DISPOSAL, FILLED, SCRAPPED = range(TOTALS)


class Span(NamedTuple):
    """A stretch of time with constant rates, over which the mean of lead-time demand is linear."""

    start: float
    end: float
    rate: float
    rate_ahead: float  # one lead time later
    start_mean: float
    end_mean: float


@compiled_inline
def _drift(sizes: Sizes, mass: Floats, quantity: Ints, demand: float, escaped: Floats, scratch: Floats) -> None:
    """Apply a Poisson number of demands, each followed by its order (uniformisation)."""
    term = scratch[0]
    met = scratch[1]
    weight = math.exp(-demand)
    count = 1
    for column in range(len(mass)):
        term[column] = mass[column]
        mass[column] *= weight
    while weight * demand > 1e-17:
        weight *= demand / count
        count += 1
        escaped[0] += weight * spread_by_demand(sizes, term, met)
        term[:] = 0.0
        for column in range(len(mass)):
            if column + quantity[column] < len(mass):
                term[column + quantity[column]] += met[column]
            else:
                escaped[1 + column] += weight * met[column]
        for column in range(len(mass)):
            mass[column] += weight * term[column]


@compiled
def propagate(
    parameter_rows: Records, sizes: Sizes, span: Span, lowest: int, mass: Floats, table: OrderTable
) -> tuple[Floats, Floats]:
    """Advance ``mass`` over the span. The table's changes are in order of time, and name columns, not positions.

    Returns the totals, and the probability that left the range: first downwards, then by each column's order.
    """
    parameters = parameter_rows[0]
    size = len(mass)
    quantity = table.first
    totals = np.zeros(TOTALS)
    escaped = np.zeros(size + 1)
    scratch = np.empty((2, size))
    met = np.empty(size)
    on_hand = np.empty(size)
    backorders = np.empty(size)
    on_hand_after = np.empty(size)
    slope = (span.end_mean - span.start_mean) / (span.end - span.start)
    # The expected stock at each position needs working out again only if the lead time's demand changes.
    drifting = abs(span.end_mean - span.start_mean) > 1e-12 * span.start_mean
    charging = span.start < parameters.horizon - parameters.lead_time
    stale = True
    now = span.start
    for switch in range(len(table.times) + 1):
        start = now
        end = table.times[switch] if switch < len(table.times) else span.end
        # Between two changes of the policy, the costs are integrated by Gauss's rule, in pieces short enough for it.
        parts = int(2 * (end - start) * (span.rate + abs(slope) + parameters.discount_rate)) + (end > start)
        for part in range(parts):
            for node in range(len(NODES)):
                time = start + (end - start) * (part + NODES[node]) / parts
                _drift(sizes, mass, quantity, span.rate * (time - now), escaped, scratch)
                now = time
                width = WEIGHTS[node] * (end - start) / parts
                weight = width * span.rate * math.exp(-parameters.discount_rate * time)
                spread_by_demand(sizes, mass, met)
                for column in range(size):
                    if quantity[column]:
                        totals[PURCHASE] += weight * met[column] * parameters.late_price * quantity[column]
                        totals[SETUP] += weight * met[column] * parameters.setup_cost
                if not charging:
                    continue
                if stale:
                    mean = max(span.start_mean + slope * (time - span.start), 0.0)
                    fill_stock(sizes, mean, 0.0, lowest, on_hand, backorders)
                    average_after_demand(sizes, on_hand, 0, on_hand_after)
                    stale = drifting
                weight = width * math.exp(-parameters.discount_rate * (time + parameters.lead_time))
                for column in range(size):
                    totals[HOLDING] += weight * mass[column] * parameters.holding_cost * on_hand[column]
                    totals[BACKORDER] += weight * mass[column] * parameters.backorder_cost * backorders[column]
                    totals[FILLED] += width * mass[column] * span.rate_ahead * (on_hand[column] - on_hand_after[column])
        if end > now:
            _drift(sizes, mass, quantity, span.rate * (end - now), escaped, scratch)
            now = end
        if switch < len(table.times):
            quantity[table.positions[switch]] = table.quantities[switch]
    return totals, escaped
