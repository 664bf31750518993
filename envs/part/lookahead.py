"""Expected costs charged one lead time ahead.

All that is on order at time s has arrived by s + L, and nothing ordered later has. So the stock at s + L is the
position at s less the demand in between, and its expected cost is known at s. With an uncertain rate the
expectation is over what the demands so far say of the rate, never over the hidden rate itself.
"""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import expected_stock
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.part.problem import PROFILE
from finalphase.envs.part.records import Parameters, PartOutcomes
from finalphase.support.arrays import Floats, Records
from finalphase.support.compiling import compiled_in_place

SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_rate_cv", "demand_size"}
)

_nodes, _weights = np.polynomial.legendre.leggauss(4)
# Gauss-Legendre quadrature on [0, 1].
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2


class Outlook(NamedTuple):
    """The law of lead-time demand. Between two ``times``, both means are linear."""

    times: Floats  # from -L on
    ahead: Floats  # the expected customers in the lead time after each
    so_far: Floats  # and those before each
    sizes: Sizes

    @classmethod
    def of(cls, law: DemandLaw) -> "Outlook":
        """From a problem's demand law."""
        knots = law.knots()
        return cls(knots, law.in_lead_time(knots), law.until(knots), law.sizes)


@compiled_in_place
def cost_rate(parameters: Parameters, sizes: Sizes, position: int, mean: float, variance: float) -> float:
    """The paper's f(y), equation (1)."""
    on_hand, backorders = expected_stock(sizes, position, mean, variance)
    return parameters.holding_cost * on_hand + parameters.backorder_cost * backorders


@compiled_in_place
def charge(parameters: Parameters, outlook: Outlook, position: int, demands: int, start: float, end: float) -> float:
    """The expected holding, backorder and disposal cost of keeping ``position`` from ``start`` to ``end``."""
    rate, last = parameters.discount_rate, parameters.horizon - parameters.lead_time
    times, ahead, so_far, sizes = outlook
    prior = parameters.rate_variance
    evidence = 1 + prior * demands
    variance = prior / evidence
    total = 0.0
    piece = 0
    time = start
    while time < min(end, last):
        while times[piece + 1] <= time:
            piece += 1
        span, width = min(end, times[piece + 1]) - time, times[piece + 1] - times[piece]
        slope = evidence * (ahead[piece + 1] - ahead[piece]) / width
        mean = evidence * ahead[piece] + slope * (time - times[piece])
        # While no demand comes, the believed rate falls: the mean is divided by `exposure`, which rises at `learning`.
        learning = prior * (so_far[piece + 1] - so_far[piece]) / width
        exposure = 1 + prior * so_far[piece] + learning * (time - times[piece])
        if abs(slope * span) <= 1e-13 * mean and rate == 0 and learning == 0:
            total += span * cost_rate(parameters, sizes, position, mean / exposure, variance)
        else:
            parts = 1 + int(2 * span * ((abs(slope) + learning * (1 + mean / exposure)) / exposure + rate))
            for part in range(parts):
                for node in range(len(NODES)):
                    offset = span * (part + NODES[node]) / parts
                    weight = WEIGHTS[node] * span / parts * math.exp(-rate * (time + offset + parameters.lead_time))
                    believed = (mean + slope * offset) / (exposure + learning * offset)
                    total += weight * cost_rate(parameters, sizes, position, believed, variance)
        time = min(end, times[piece + 1])
        if time >= last:
            believed = (mean + slope * span) / (exposure + learning * span)
            left_over = expected_stock(sizes, position, believed, variance)[0]
            total += parameters.disposal_cost * math.exp(-rate * parameters.horizon) * left_over
    return total


@compiled_in_place
def opening_cost(parameter_rows: Records, outlook: Outlook) -> float:
    """The cost of the first lead time, which no order can change."""
    parameters = parameter_rows[0]
    return charge(parameters, outlook, parameters.initial_stock, 0, -parameters.lead_time, 0.0)


@compiled_in_place
def charge_step(parameters: Parameters, outlook: Outlook, opening: float, outcomes: PartOutcomes, copy: int) -> None:
    """Replace a step's realized reward by the expected one."""
    held = outcomes.on_hand[copy] - outcomes.backorders[copy] + outcomes.on_order[copy] + outcomes.demand[copy]
    cost = charge(parameters, outlook, held, outcomes.demands_before[copy], outcomes.decided[copy], outcomes.time[copy])
    cost = cost + outcomes.purchase_cost[copy] + outcomes.setup_cost[copy]
    outcomes.reward[copy] = -(cost + opening * outcomes.initial[copy])


@compiled_in_place
def charge_all(parameter_rows: Records, outlook: Outlook, opening: float, outcomes: PartOutcomes) -> None:
    """`charge_step` for every copy."""
    for copy in range(len(outcomes.reward)):
        charge_step(parameter_rows[0], outlook, opening, outcomes, copy)
