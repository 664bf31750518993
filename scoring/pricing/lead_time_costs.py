"""The expected cost of stock over the lead time after a decision. The open orders have already fixed it."""

import math

import numpy as np

from finalphase.envs.demand.shortages import expected_stock
from finalphase.envs.part.lookahead import NODES, WEIGHTS, LeadTimeDemand, cost_rate
from finalphase.envs.part.records import Parameters
from finalphase.support.arrays import Bools, Floats, Ints, Records
from finalphase.support.compiling import compiled


@compiled
def _customers_until(demand: LeadTimeDemand, time: float) -> float:
    """The expected customers from time 0, before anything is known of the rate."""
    piece = min(max(int(np.searchsorted(demand.times, time)), 1), len(demand.times) - 1)
    share = (time - demand.times[piece - 1]) / (demand.times[piece] - demand.times[piece - 1])
    return float(demand.so_far[piece - 1] + share * (demand.so_far[piece] - demand.so_far[piece - 1]))


@compiled
def _cost_between(
    parameters: Parameters,
    demand: LeadTimeDemand,
    now: float,
    demands: int,
    stock: int,
    start: float,
    end: float,
) -> float:
    """The cost from ``start`` to ``end``, as seen ``now``, of ``stock`` less all demand since now."""
    so_far = _customers_until(demand, now)
    evidence = 1 + parameters.rate_variance * demands
    # What the customers so far say of an uncertain rate: a factor on its mean, and its relative variance.
    factor = evidence / (1 + parameters.rate_variance * so_far)
    variance = parameters.rate_variance / evidence
    total = 0.0
    while start < end:
        until = min(end, demand.times[np.searchsorted(demand.times, start, side="right")])
        first = factor * (_customers_until(demand, start) - so_far)
        last = factor * (_customers_until(demand, until) - so_far)
        parts = 1 + int(
            2 * ((last - first) * (1 + variance) / math.sqrt(1 + first) + parameters.discount_rate * (until - start))
        )
        for part in range(parts):
            for node in range(len(NODES)):
                share = (part + NODES[node]) / parts
                discount = math.exp(-parameters.discount_rate * (start + share * (until - start)))
                rate = cost_rate(parameters, demand.sizes, stock, max(first + share * (last - first), 0.0), variance)
                total += WEIGHTS[node] * (until - start) / parts * discount * rate
        start = until
    if now >= parameters.horizon - parameters.lead_time and end == parameters.horizon:
        mean = max(factor * (_customers_until(demand, end) - so_far), 0.0)
        discount = math.exp(-parameters.discount_rate * end)
        total += discount * parameters.disposal_cost * expected_stock(demand.sizes, stock, mean, variance)[0]
    return total


@compiled
def lead_time_costs(
    parameter_rows: Records,
    demand: LeadTimeDemand,
    times: Floats,
    initial: Bools,
    positions: Ints,
    ordered: Ints,
    demands: Ints,
) -> Floats:
    """That cost for each decision of whole episodes, with the cost of scrapping if the horizon falls within it."""
    parameters = parameter_rows[0]
    costs = np.zeros(len(times))
    lead_time = parameters.lead_time
    horizon = parameters.horizon
    oldest = 0  # the earliest decision whose order is still open
    on_order = 0
    for row in range(len(times)):
        now = times[row]
        if initial[row]:
            oldest = row
            on_order = 0
        while oldest < row and times[oldest] + lead_time <= now and times[oldest] < horizon - lead_time:
            on_order -= ordered[oldest]
            oldest += 1
        stock = positions[row] - on_order
        start = now
        for placed in range(oldest, row):
            if ordered[placed] and times[placed] < horizon - lead_time:
                arrival = min(times[placed] + lead_time, np.nextafter(horizon, 0))
                costs[row] += _cost_between(parameters, demand, now, demands[row], stock, start, arrival)
                stock = stock + ordered[placed]
                start = arrival
        end = horizon if now >= horizon - lead_time else min(now + lead_time, horizon)
        costs[row] += _cost_between(parameters, demand, now, demands[row], stock, start, end)
        on_order += ordered[row]
    return costs
