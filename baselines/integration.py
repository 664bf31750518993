"""The compiled core of the dynamic program: Runge-Kutta steps of the equation for V.

An array of V has a row for each number of demands so far; a known rate has one row. Row n uses ``widths[n]``
columns, for the positions from ``lows[n]`` up. Beyond those, V is linear in the position.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.demand.sizes import Sizes, average_after_demand
from finalphase.envs.part.records import Parameters
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_in_place

CHOOSE_BEST = -(2**62)  # in place of a level that is forced on the policy
Targets = NDArray[np.int32]


class Stretch(NamedTuple):
    """V on falling ``times``, with no review strictly inside. The next stretch overwrites its arrays.

    The axes are time, count and column. ``slopes`` is -dV/dt, and ``targets`` is the column of the best order.
    """

    times: Floats
    lows: Ints
    widths: Ints
    values: Floats
    slopes: Floats
    targets: Targets


class StretchDemand(NamedTuple):
    """The demand law over a stretch: at each of its times, the customers expected in a lead time, and so far."""

    rate: float
    ahead: Floats
    so_far: Floats
    sizes: Sizes


@compiled
def disposal_values(parameter_rows: Records, demand: StretchDemand, lows: Ints, widths: Ints) -> Floats:
    """V one lead time before the end, which is the first time of ``demand``."""
    parameters = parameter_rows[0]
    weight = parameters.disposal_cost * math.exp(-parameters.discount_rate * parameters.lead_time)
    left_over, short = np.zeros((len(lows), widths.max())), np.empty(widths.max())
    for count in range(len(lows) if weight else 0):
        factor, variance = _belief(parameters, count, demand.so_far[0])
        fill_stock(demand.sizes, demand.ahead[0] * factor, variance, lows[count], left_over[count], short)
    values: Floats = weight * left_over
    return values


@compiled_in_place
def _belief(parameters: Parameters, count: int, so_far: float) -> tuple[float, float]:
    """The posterior mean of the factor on the rate, and its variance over that mean squared."""
    evidence = 1 + parameters.rate_variance * count
    return evidence / (1 + parameters.rate_variance * so_far), parameters.rate_variance / evidence


@compiled_in_place
def decide(values: Floats, price: float, setup: float, forced: int, best: Floats, targets: Targets) -> None:
    """Fill in each column's value just before a decision, and the column that it orders up to. Any order is allowed."""
    target = len(values) - 1
    for column in range(len(values) - 1, -1, -1):
        if forced != CHOOSE_BEST:
            target = min(max(column, forced), len(values) - 1)
        ordering = values[target] + price * (target - column)
        # Smaller orders win ties, so that rounding noise cannot make the policy flicker.
        tie = 1e-13 * (abs(ordering) + price)
        if target > column and (forced != CHOOSE_BEST or ordering + setup < values[column] - tie):
            best[column], targets[column] = ordering + setup, target
        else:
            best[column], targets[column] = values[column], column
        if values[column] <= ordering + tie:
            target = column


@compiled_in_place
def _best_values(values: Floats, price: float, setup: float, best: Floats) -> None:
    """`decide` without the targets, which is several times as fast."""
    least = math.inf
    for step in range(len(values)):
        column = np.uint64(len(values) - 1 - step)  # unsigned, so that no test for a negative index is compiled
        worth = price * (len(values) - 1 - step)
        best[column] = min(values[column], least + setup - worth)
        least = min(least, values[column] + worth)


@compiled_in_place
def _weigh_stock(parameters: Parameters, on_hand: Floats, backorders: Floats, costs: Floats) -> None:
    """The paper's f for a row of positions, in money of one lead time earlier."""
    weight = math.exp(-parameters.discount_rate * parameters.lead_time)
    holding, backorder = weight * parameters.holding_cost, weight * parameters.backorder_cost
    for column in range(len(costs)):
        costs[column] = holding * on_hand[column] + backorder * backorders[column]


@compiled_in_place
def _fill_slopes(
    rate: float, discount: float, costs: Floats, values: Floats, after_demand: Floats, slopes: Floats
) -> None:
    for column in range(len(values)):
        slopes[column] = costs[column] + rate * (after_demand[column] - values[column]) - discount * values[column]


@compiled_in_place
def _add(base: Floats, factor: float, change: Floats, result: Floats) -> None:
    for column in range(len(result)):
        result[column] = base[column] + factor * change[column]


@compiled_in_place
def move_window(old: Floats, old_lows: Ints, old_widths: Ints, new: Floats, lows: Ints, widths: Ints) -> None:
    """Copy V to other ranges of positions, continuing it in a straight line."""
    for count in range(len(lows)):
        row, top = old[count], old_widths[count] - 1
        for column in range(widths[count]):
            source = column + lows[count] - old_lows[count]
            if source < 0:
                new[count, column] = row[0] + source * (row[1] - row[0])
            elif source > top:
                new[count, column] = row[top] + (source - top) * (row[top] - row[top - 1])
            else:
                new[count, column] = row[source]


@compiled
def integrate(parameter_rows: Records, forced: int, demand: StretchDemand, stretch: Stretch) -> None:
    """Fill in the stretch at each of its times, from its first ``values``.

    A row depends only on the one above it, or on itself if it is the last. So the rows are taken from the top, each
    through all four stages of the classical Runge-Kutta method.
    """
    times, lows, widths, values, slopes, targets = stretch
    rate, ahead, so_far, sizes = demand
    parameters, size = parameter_rows[0], values.shape[2]
    price, setup, top = parameters.late_price, parameters.setup_cost, len(lows) - 1
    all_costs, trials, stage_slopes = np.empty((len(lows), size)), np.empty(size), np.empty(size)
    on_hand, backorders, after_demand = np.empty(size), np.empty(size), np.empty(size)
    spare_targets = np.empty(size, np.int32)
    decided = np.empty((2, 4, size))  # the value just before a decision, for two rows and four stages
    drifting = parameters.rate_variance > 0 or abs(ahead[-1] - ahead[0]) > 1e-12 * ahead[0]
    for step in range(len(times)):
        later = min(step + 1, len(times) - 1)
        span = times[step] - times[later]
        for count in range(top, -1, -1):
            width, above = widths[count], min(count + 1, top)
            costs, start, end = all_costs[count, :width], values[step, count, :width], values[later, count, :width]
            level = forced if forced == CHOOSE_BEST else forced - lows[count]
            trial, slope = start, slopes[step, count, :width]
            for stage in range(4 if later > step else 1):
                reach = (stage + 1) // 2 / 2
                factor, variance = _belief(parameters, count, so_far[step] + reach * (so_far[later] - so_far[step]))
                if step + stage == 0 or (drifting and stage % 2):
                    mean = factor * (ahead[step] + reach * (ahead[later] - ahead[step]))
                    fill_stock(sizes, mean, variance, lows[count], on_hand[:width], backorders[:width])
                    _weigh_stock(parameters, on_hand, backorders, costs)
                best = decided[count % 2, stage, :width]
                if stage == 0:
                    decide(trial, price, setup, level, best, targets[step, count, :width])
                else:
                    trial = trials[:width]
                    _add(start, reach * span, slope, trial)
                    slope = stage_slopes[:width]
                    if forced == CHOOSE_BEST:
                        _best_values(trial, price, setup, best)
                    else:
                        decide(trial, price, setup, level, best, spare_targets)
                average_after_demand(sizes, decided[above % 2, stage], lows[count] - lows[above], after_demand[:width])
                _fill_slopes(rate * factor, parameters.discount_rate, costs, trial, after_demand, slope)
                if later > step:
                    _add(end if stage else start, span / (3 if 0 < stage < 3 else 6), slope, end)
