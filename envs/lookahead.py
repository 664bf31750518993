"""Expected costs charged one lead time ahead.

All that is on order at time s has arrived by s + L, and nothing ordered later has. So the stock at s + L is the
position at s less the demand in between, and its expected cost is known at s. With an uncertain rate the
expectation is over what the demands so far say of the rate, never over the hidden rate itself.
"""

import math

import numpy as np

from finalphase.envs.demand import DemandCurve
from finalphase.support.arrays import Floats, Record, Records
from finalphase.support.compiling import compiled_in_place

_nodes, _weights = np.polynomial.legendre.leggauss(4)
# Gauss-Legendre quadrature on [0, 1].
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


def lead_time_demand_table(curve: DemandCurve) -> Floats:
    """Three rows: times from -L on, the expected demand in the lead time after each, and that before each."""
    knots = curve.knots()
    return np.array([knots, curve.in_lead_time(knots), curve.until(knots)])


@compiled_in_place
def _log_chance(count: int, mean: float, variance: float) -> float:
    if not variance:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    size = 1 / variance
    if size > 1e7:  # two log-gammas this large would cancel
        rising = count * (count - 1) * variance / 2 * (1 - (2 * count - 1) * variance / 6)
    else:
        rising = math.lgamma(size + count) - math.lgamma(size) - count * math.log(size)
    return count * math.log(mean) - math.lgamma(count + 1.0) + rising - (size + count) * math.log1p(mean * variance)


@compiled_in_place
def stock_after(position: int, mean: float, variance: float) -> tuple[float, float, float]:
    """E(y - D)⁺, E(D - y)⁺ and Pr(D < y), for position y.

    D has this mean. It is Poisson, at a rate that has a gamma factor of mean 1 and this variance.
    """
    if position <= 0:
        return 0.0, mean - position, 0.0
    spread = 1 + mean * variance
    if mean <= 0 or position > mean + 12 * math.sqrt(mean * spread) + 30 * spread:
        return position - mean, 0.0, 1.0
    # Sum the smaller tail, so that the other follows without cancellation; unless that tail is very long.
    lower = position <= mean or (spread > 2 and position < mean + 4 * math.sqrt(mean * spread))
    count = position - 1 if lower else position
    term = math.exp(_log_chance(count, mean, variance))
    mass = distance = 0.0
    while term > 1e-18 * mass and count >= 0:
        mass += term
        distance += term * abs(count - position)
        if lower:
            term *= count * spread / (mean * (1 + max(count - 1, 0) * variance))
        else:
            term *= mean * (1 + count * variance) / ((count + 1) * spread)
        count += -1 if lower else 1
    if lower:
        return distance, distance + mean - position, mass
    return distance + position - mean, distance, 1 - mass


@compiled_in_place
def cost_rate(parameters: Record, position: int, mean: float, variance: float) -> float:
    """The paper's f(y), equation (1)."""
    on_hand, backorders, _ = stock_after(position, mean, variance)
    return float(parameters.holding_cost * on_hand + parameters.backorder_cost * backorders)


@compiled_in_place
def charge(parameters: Record, table: Floats, position: int, demands: int, start: float, end: float) -> float:
    """The expected holding, backorder and disposal cost of keeping ``position`` from ``start`` to ``end``."""
    rate, last = parameters.discount_rate, parameters.horizon - parameters.lead_time
    prior = parameters.rate_variance
    evidence = 1 + prior * demands
    variance = prior / evidence
    total = 0.0
    piece = 0
    time = start
    while time < min(end, last):
        while table[0, piece + 1] <= time:
            piece += 1
        span, width = min(end, table[0, piece + 1]) - time, table[0, piece + 1] - table[0, piece]
        slope = evidence * (table[1, piece + 1] - table[1, piece]) / width
        mean = evidence * table[1, piece] + slope * (time - table[0, piece])
        # While no demand comes, the believed rate falls: the mean is divided by `exposure`, which rises at `learning`.
        learning = prior * (table[2, piece + 1] - table[2, piece]) / width
        exposure = 1 + prior * table[2, piece] + learning * (time - table[0, piece])
        if abs(slope * span) <= 1e-13 * mean and rate == 0 and learning == 0:
            total += span * cost_rate(parameters, position, mean / exposure, variance)
        else:
            parts = 1 + int(2 * span * ((abs(slope) + learning * (1 + mean / exposure)) / exposure + rate))
            for part in range(parts):
                for node in range(len(NODES)):
                    offset = span * (part + NODES[node]) / parts
                    weight = WEIGHTS[node] * span / parts * math.exp(-rate * (time + offset + parameters.lead_time))
                    believed = (mean + slope * offset) / (exposure + learning * offset)
                    total += weight * cost_rate(parameters, position, believed, variance)
        time = min(end, table[0, piece + 1])
        if time >= last:
            left_over = stock_after(position, (mean + slope * span) / (exposure + learning * span), variance)[0]
            total += parameters.disposal_cost * math.exp(-rate * parameters.horizon) * left_over
    return total


@compiled_in_place
def opening_cost(parameter_rows: Records, table: Floats) -> float:
    """The cost of the first lead time, which no order can change."""
    parameters = parameter_rows[0]
    return charge(parameters, table, parameters.initial_stock, 0, -parameters.lead_time, 0.0)


@compiled_in_place
def charge_step(parameters: Record, table: Floats, opening: float, outcome: Record) -> None:
    """Replace a step's realized reward by the expected one."""
    position = outcome.on_hand - outcome.backorders + outcome.on_order + outcome.demand
    cost = charge(parameters, table, position, outcome.demands_before, outcome.decided, outcome.time)
    outcome.reward = -(cost + outcome.purchase_cost + outcome.setup_cost + opening * outcome.initial)


@compiled_in_place
def charge_all(parameter_rows: Records, table: Floats, opening: float, outcomes: Records) -> None:
    """`charge_step` for every copy."""
    for copy in range(len(outcomes)):
        charge_step(parameter_rows[0], table, opening, outcomes[copy])
