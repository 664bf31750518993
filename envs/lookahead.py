"""Expected costs charged one lead time ahead.

All that is on order at time s has arrived by s + L, and nothing ordered later has. So the stock at s + L is the
position at s less the demand in between, and its expected cost is known at s.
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
    """Times from -L on in row 0, and the expected demand in the lead time after each in row 1."""
    knots = curve.knots()
    return np.array([knots, curve.in_lead_time(knots)])


@compiled_in_place
def stock_after(position: int, mean: float) -> tuple[float, float, float]:
    """E(y - D)⁺, E(D - y)⁺ and Pr(D < y), for position y and D Poisson with this mean."""
    if position <= 0:
        return 0.0, mean - position, 0.0
    if mean <= 0 or position > mean + 12 * math.sqrt(mean) + 30:
        return position - mean, 0.0, 1.0
    # Sum the smaller tail; the other follows without cancellation.
    lower = position <= mean
    count = position - 1 if lower else position
    term = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1.0))
    mass = distance = 0.0
    while term > 1e-18 * mass:
        mass += term
        distance += term * abs(count - position)
        term *= count / mean if lower else mean / (count + 1)
        count += -1 if lower else 1
    if lower:
        return distance, distance + mean - position, mass
    return distance + position - mean, distance, 1 - mass


@compiled_in_place
def cost_rate(parameters: Record, position: int, mean: float) -> float:
    """The paper's f(y), equation (1)."""
    on_hand, backorders, _ = stock_after(position, mean)
    return float(parameters.holding_cost * on_hand + parameters.backorder_cost * backorders)


@compiled_in_place
def charge(parameters: Record, table: Floats, position: int, start: float, end: float) -> float:
    """The expected holding, backorder and disposal cost of keeping ``position`` from ``start`` to ``end``."""
    rate, last = parameters.discount_rate, parameters.horizon - parameters.lead_time
    total = 0.0
    piece = 0
    time = start
    while time < min(end, last):
        while table[0, piece + 1] <= time:
            piece += 1
        span = min(end, table[0, piece + 1]) - time
        slope = (table[1, piece + 1] - table[1, piece]) / (table[0, piece + 1] - table[0, piece])
        mean = table[1, piece] + slope * (time - table[0, piece])
        if abs(slope * span) <= 1e-13 * mean and rate == 0:
            total += span * cost_rate(parameters, position, mean)
        else:
            parts = 1 + int(2 * span * (abs(slope) + rate))
            for part in range(parts):
                for node in range(len(NODES)):
                    offset = span * (part + NODES[node]) / parts
                    weight = WEIGHTS[node] * span / parts * math.exp(-rate * (time + offset + parameters.lead_time))
                    total += weight * cost_rate(parameters, position, mean + slope * offset)
        time = min(end, table[0, piece + 1])
        if time >= last:
            left_over = stock_after(position, mean + slope * span)[0]
            total += parameters.disposal_cost * math.exp(-rate * parameters.horizon) * left_over
    return total


@compiled_in_place
def opening_cost(parameter_rows: Records, table: Floats) -> float:
    """The cost of the first lead time, which no order can change."""
    parameters = parameter_rows[0]
    return charge(parameters, table, parameters.initial_stock, -parameters.lead_time, 0.0)


@compiled_in_place
def charge_all(parameter_rows: Records, table: Floats, opening: float, outcomes: Records) -> None:
    """Replace each step's realized reward by the expected one."""
    for copy in range(len(outcomes)):
        outcome = outcomes[copy]
        position = outcome.on_hand - outcome.backorders + outcome.on_order + outcome.demand
        cost = charge(parameter_rows[0], table, position, outcome.decided, outcome.time)
        outcome.reward = -(cost + outcome.purchase_cost + outcome.setup_cost + opening * outcome.initial)
