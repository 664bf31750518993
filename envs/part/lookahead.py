"""The expected reward: expected costs, charged one lead time ahead.

All that is on order at time s has arrived by s + L, and nothing ordered later has. So the stock at s + L is the
position at s less the demand in between, and its expected cost is known at s. With an uncertain rate the
expectation is over what the demands so far say of the rate, never over the hidden rate itself.
"""

import math

import numpy as np

from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import expected_stock
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.part.problem import PROFILE, Problem
from finalphase.envs.part.records import Outcome, Parameters, parameter_record
from finalphase.support.arrays import Record, Records
from finalphase.support.compiling import compiled, compiled_inline

SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_rate_cv", "demand_size"}
)

# Gauss-Legendre quadrature, moved from [-1, 1] to [0, 1].
_nodes, _weights = np.polynomial.legendre.leggauss(4)
NODES = (_nodes + 1) / 2
WEIGHTS = _weights / 2


class Knot(Record):
    """A time, from -L on. Between two knots, both means are linear."""

    time: float
    ahead: float  # the expected customers in the lead time after it
    so_far: float  # and those before it


def knots_of(law: DemandLaw) -> Records:
    """The knots of a problem's demand, in order of time."""
    times = law.knots()
    knots = Knot.zeros(len(times))
    knots["time"] = times
    knots["ahead"] = law.in_lead_time(times)
    knots["so_far"] = law.until(times)
    return knots


def batch_sizes(problem: Problem) -> Sizes | None:
    """The law of sizes; or None for single demands, so that the code for batches is not compiled."""
    return problem.sizes if problem.has_batches else None


@compiled_inline
def cost_rate(parameters: Parameters, sizes: Sizes | None, position: int, mean: float, variance: float) -> float:
    """The expected holding and backorder cost per unit of time, one lead time later: the paper's f(y), equation (1)."""
    on_hand, backorders = expected_stock(sizes, position, mean, variance)
    return parameters.holding_cost * on_hand + parameters.backorder_cost * backorders


@compiled
def charge(
    parameters: Parameters, knots: Records, sizes: Sizes | None, position: int, demands: int, start: float, end: float
) -> float:
    """The expected holding, backorder and disposal cost of keeping ``position`` from ``start`` to ``end``.

    With an uncertain rate, the believed mean of lead-time demand is ``mean / exposure``. Each customer so far raises
    ``mean``, and ``exposure`` rises with the customers that were expected. With a known rate, it stays at 1.
    """
    discount_rate = parameters.discount_rate
    last_charge = parameters.horizon - parameters.lead_time
    prior_variance = parameters.rate_variance
    evidence = 1 + prior_variance * demands
    variance = prior_variance / evidence
    total = 0.0
    piece = 0
    time = start
    while time < min(end, last_charge):
        while knots[piece + 1].time <= time:
            piece += 1
        left = knots[piece]
        right = knots[piece + 1]
        span = min(end, right.time) - time
        width = right.time - left.time
        mean_slope = evidence * (right.ahead - left.ahead) / width
        mean = evidence * left.ahead + mean_slope * (time - left.time)
        exposure_slope = prior_variance * (right.so_far - left.so_far) / width
        exposure = 1 + prior_variance * left.so_far + exposure_slope * (time - left.time)

        is_constant = abs(mean_slope * span) <= 1e-13 * mean and discount_rate == 0 and exposure_slope == 0
        if is_constant:
            total += span * cost_rate(parameters, sizes, position, mean / exposure, variance)
        else:
            drift = (abs(mean_slope) + exposure_slope * (1 + mean / exposure)) / exposure
            intervals = 1 + int(2 * span * (drift + discount_rate))
            for interval in range(intervals):
                for node in range(len(NODES)):
                    offset = span * (interval + NODES[node]) / intervals
                    discount = math.exp(-discount_rate * (time + offset + parameters.lead_time))
                    weight = WEIGHTS[node] * span / intervals * discount
                    believed = (mean + mean_slope * offset) / (exposure + exposure_slope * offset)
                    total += weight * cost_rate(parameters, sizes, position, believed, variance)

        time = min(end, right.time)
        if time >= last_charge:  # the stock of one lead time later is scrapped
            believed = (mean + mean_slope * span) / (exposure + exposure_slope * span)
            left_over = expected_stock(sizes, position, believed, variance)[0]
            total += parameters.disposal_cost * math.exp(-discount_rate * parameters.horizon) * left_over
    return total


def first_lead_time_cost(problem: Problem) -> float:
    """The expected cost of the first lead time, which no order can change."""
    parameters = parameter_record(problem)[0]
    knots = knots_of(DemandLaw(problem))
    return charge(parameters, knots, batch_sizes(problem), problem.initial_stock, 0, -problem.lead_time, 0.0)


@compiled_inline
def charge_step(parameters: Parameters, knots: Records, sizes: Sizes | None, outcome: Outcome) -> None:
    """Replace a step's realized reward by the expected one. The first step also pays for the first lead time."""
    position = outcome.on_hand - outcome.backorders + outcome.on_order + outcome.demand  # just after the decision
    demands = outcome.demands_before
    cost = charge(parameters, knots, sizes, position, demands, outcome.decided, outcome.time)
    cost = cost + outcome.purchase_cost + outcome.setup_cost
    if outcome.initial:
        cost += charge(parameters, knots, sizes, parameters.initial_stock, demands, -parameters.lead_time, 0.0)
    outcome.reward = -cost


@compiled
def charge_all(parameter_rows: Records, knots: Records, sizes: Sizes | None, outcomes: Records) -> None:
    """`charge_step` for every copy."""
    for copy in range(len(outcomes)):
        charge_step(parameter_rows[0], knots, sizes, outcomes[copy])
