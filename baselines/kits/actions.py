"""The best action after time 0 for a given V, found by trying them all."""

import math

import numpy as np

from finalphase.baselines.kits.equation import bit_count
from finalphase.baselines.kits.values import Snapshot
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled

# The columns of the costs that `compare` returns.
_AS_TAKEN = 0
_WITH_BEST_KITS = 1
_LEAST = 2


def compare(
    parameters: Records, late: Snapshot, early: Snapshot, time: Floats, states: Ints, taken: Ints, tie: float
) -> tuple[Ints, Floats]:
    """Compare the actions ``taken`` with all others, at times between two snapshots of V.

    Args:
        parameters: the problem's record.
        late: V at a later time.
        early: V at an earlier time.
        time: the time of each decision.
        states: a row of (stock, parts on order, mask of full kits) for each.
        taken: a row of (parts ordered, mask of kits chosen) for each.
        tie: an action must be cheaper by this share of the cost to displace an earlier one.

    Returns:
        The best actions, and three costs for each decision: that of the action taken, that of its order with the best
        kits for that order, and that of the best action.
    """
    shares = (late.time - time) / (late.time - early.time)
    best = np.empty((len(states), 2), np.int64)
    costs = np.full((len(states), 3), math.inf)
    _try_all(parameters, late.values, late.low, early.values, early.low, shares, states, taken, tie, best, costs)
    return best, costs


@compiled
def _try_all(
    parameter_rows: Records,
    late: Floats,
    late_low: int,
    early: Floats,
    early_low: int,
    shares: Floats,
    states: Ints,
    taken: Ints,
    tie: float,
    best: Ints,
    costs: Floats,
) -> None:
    """Fill in ``best`` and ``costs``, with V interpolated at these shares of the way from ``late`` to ``early``."""
    parameters = parameter_rows[0]
    for row in range(len(states)):
        stock = states[row, 0]
        on_order = states[row, 1]
        full_kits = states[row, 2]
        for moved_kits in range(len(late)):  # doing nothing comes first, and so wins ties
            mask = full_kits ^ moved_kits
            fills_a_kit = (mask & ~full_kits) != 0
            if fills_a_kit and bit_count(mask) > stock:
                continue
            for order in range(late.shape[1] - on_order):
                cost = parameters.transfer_cost * bit_count(moved_kits) + parameters.late_price * order
                cost += (1 - shares[row]) * _value(late, mask, on_order + order, stock - late_low)
                cost += shares[row] * _value(early, mask, on_order + order, stock - early_low)
                if cost < costs[row, _LEAST] - tie * abs(cost):
                    costs[row, _LEAST] = cost
                    best[row, 0] = order
                    best[row, 1] = mask
                if order == taken[row, 0]:
                    costs[row, _WITH_BEST_KITS] = min(costs[row, _WITH_BEST_KITS], cost)
                    if mask == taken[row, 1]:
                        costs[row, _AS_TAKEN] = cost


@compiled
def _value(values: Floats, mask: int, on_order: int, column: int) -> float:
    """V in any column. Beyond the table it goes on in a straight line."""
    inside = min(max(column, 1), values.shape[2] - 2)
    value = float(values[mask, on_order, inside])
    if column != inside:
        edge = inside + 1 if column > inside else inside - 1
        value += abs(column - inside) * (values[mask, on_order, edge] - value)
    return value
