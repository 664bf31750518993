"""The equation for V, and compiled Runge-Kutta steps of it. Going backwards in time,

    -dV/dt = cost of stock + demand rate × (value after a demand and the best order - V) - discount rate × V

An array of V has a row for each count. Row n uses ``widths[n]`` columns, for the positions from ``lows[n]`` up. Beyond
those, V is linear in the position.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from finalphase.baselines.runge_kutta import RK4_DIVISORS, RK4_NODES, RK4_STAGES, add_multiple
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.demand.sizes import Sizes, average_after_demand
from finalphase.envs.part.records import Parameters
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled

CHOOSE_BEST = -(2**62)  # in place of a level that is forced on the policy
Targets = NDArray[np.int32]  # for each column, the column that its order reaches; itself if there is no order


class Stretch(NamedTuple):
    """V on falling ``times``, with no review strictly inside. The next stretch overwrites its arrays.

    The axes of the last three are time, count and column. ``slopes`` is -dV/dt, and ``targets`` are the best orders.
    """

    times: Floats
    lows: Ints
    widths: Ints
    values: Floats
    slopes: Floats
    targets: Targets


class StretchDemand(NamedTuple):
    """The demand law over a stretch, before anything is learned about the rate."""

    rate: float
    ahead: Floats  # at each time, the customers expected in the next lead time
    so_far: Floats  # and those expected since time 0
    sizes: Sizes


@compiled
def integrate(parameter_rows: Records, forced: int, demand: StretchDemand, stretch: Stretch) -> None:
    """Fill in the stretch at each of its times, from the ``values`` at its first.

    A demand leads to the row above, or in the top row to that row itself. So the rows are taken from the top down,
    each through all stages of the Runge-Kutta method. ``forced`` is a level to keep, or `CHOOSE_BEST`.
    """
    times, lows, widths, values, slopes, targets = stretch
    rate, ahead, so_far, sizes = demand
    parameters = parameter_rows[0]
    price = parameters.late_price
    setup = parameters.setup_cost
    top = len(lows) - 1
    last_step = len(times) - 1
    stock_costs_vary = parameters.rate_variance > 0 or abs(ahead[-1] - ahead[0]) > 1e-12 * ahead[0]

    # Room to work in. `before_decision` holds each stage of this row and of the one above, in turns.
    columns = values.shape[2]
    all_stock_costs = np.empty((len(lows), columns))
    before_decision = np.empty((2 * RK4_STAGES, columns))
    on_hand = np.empty(columns)
    backorders = np.empty(columns)
    after_demand = np.empty(columns)
    stage_values = np.empty(columns)
    stage_slopes = np.empty(columns)

    for step in range(len(times)):
        next_step = min(step + 1, last_step)
        span = times[step] - times[next_step]
        stages = RK4_STAGES if step < last_step else 1  # at the last time, only the slope and the orders are missing
        for count in range(top, -1, -1):
            above = min(count + 1, top)
            width = widths[count]
            forced_column = forced if forced == CHOOSE_BEST else forced - lows[count]
            stock_costs = all_stock_costs[count, :width]
            start = values[step, count, :width]
            end = values[next_step, count, :width]
            trial = start
            slope = slopes[step, count, :width]
            for stage in range(stages):
                node = RK4_NODES[stage]
                factor, variance = belief(parameters, count, _between(so_far[step], so_far[next_step], node))

                # The cost of stock. Stages 0 and 2 fall at the same time as the stage before them.
                if (step == 0 and stage == 0) or (stock_costs_vary and stage % 2 == 1):
                    mean = factor * _between(ahead[step], ahead[next_step], node)
                    fill_stock(sizes, mean, variance, lows[count], on_hand[:width], backorders[:width])
                    _fill_stock_costs(parameters, on_hand, backorders, stock_costs)

                # This stage's trial V, and what the best order makes of it.
                decided = before_decision[count % 2 * RK4_STAGES + stage, :width]
                if stage == 0:
                    decide(trial, price, setup, forced_column, decided, targets[step, count, :width])
                else:
                    trial = stage_values[:width]
                    add_multiple(start, node * span, slope, trial)
                    slope = stage_slopes[:width]
                    _decide_values_only(trial, price, setup, forced_column, decided)

                # The equation itself.
                decided_above = before_decision[above % 2 * RK4_STAGES + stage]
                average_after_demand(sizes, decided_above, lows[count] - lows[above], after_demand[:width])
                _fill_slopes(rate * factor, parameters.discount_rate, stock_costs, trial, after_demand, slope)
                if step < last_step:
                    add_multiple(start if stage == 0 else end, span / RK4_DIVISORS[stage], slope, end)


@compiled
def _fill_slopes(
    rate: float, discount_rate: float, stock_costs: Floats, values: Floats, after_demand: Floats, slopes: Floats
) -> None:
    """The right side of the equation, for one row."""
    for column in range(len(values)):
        value = values[column]
        slopes[column] = stock_costs[column] + rate * (after_demand[column] - value) - discount_rate * value


@compiled
def _fill_stock_costs(parameters: Parameters, on_hand: Floats, backorders: Floats, costs: Floats) -> None:
    """The paper's f: the cost per unit of time of the stock one lead time ahead, in money of now."""
    discount = math.exp(-parameters.discount_rate * parameters.lead_time)
    holding_cost = discount * parameters.holding_cost
    backorder_cost = discount * parameters.backorder_cost
    for column in range(len(costs)):
        costs[column] = holding_cost * on_hand[column] + backorder_cost * backorders[column]


@compiled
def belief(parameters: Parameters, count: int, expected_so_far: float) -> tuple[float, float]:
    """The posterior mean of the hidden factor on the rate, and its variance over that mean squared."""
    evidence = 1 + parameters.rate_variance * count
    mean = evidence / (1 + parameters.rate_variance * expected_so_far)
    return mean, parameters.rate_variance / evidence


@compiled
def decide(values: Floats, price: float, setup: float, forced: int, decided: Floats, targets: Targets) -> None:
    """Given a row of V, fill in each column's value just before a decision, and the column that it orders up to.

    Any order is allowed. The price is linear, so one pass from the top finds the best column at or above each.
    """
    top = len(values) - 1
    target = top
    for column in range(top, -1, -1):
        if forced != CHOOSE_BEST:
            target = min(max(column, forced), top)
        ordering = values[target] + price * (target - column)
        # Smaller orders win ties, so that rounding noise cannot make the policy flicker.
        tie = 1e-13 * (abs(ordering) + price)
        if target > column and (forced != CHOOSE_BEST or ordering + setup < values[column] - tie):
            decided[column] = ordering + setup
            targets[column] = target
        else:
            decided[column] = values[column]
            targets[column] = column
        if values[column] <= ordering + tie:
            target = column


@compiled
def _decide_values_only(values: Floats, price: float, setup: float, forced: int, decided: Floats) -> None:
    """`decide` without the targets, which is several times as fast."""
    top = len(values) - 1
    if forced != CHOOSE_BEST:
        target = min(forced, top)
        for column in range(len(values)):
            if column < target:
                decided[column] = values[target] + price * (target - column) + setup
            else:
                decided[column] = values[column]
        return
    least_above = math.inf  # of V plus the price of all parts from column 0 up
    for below_top in range(len(values)):
        place = np.uint64(top - below_top)  # unsigned, so that no test for a negative index is compiled
        price_so_far = price * (top - below_top)
        decided[place] = min(values[place], least_above + setup - price_so_far)
        least_above = min(least_above, values[place] + price_so_far)


@compiled
def _between(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@compiled
def move_window(old: Floats, old_lows: Ints, old_widths: Ints, new: Floats, lows: Ints, widths: Ints) -> None:
    """Copy V to other ranges of positions, continuing it in a straight line."""
    for count in range(len(lows)):
        row = old[count]
        top = old_widths[count] - 1
        for column in range(widths[count]):
            source = column + lows[count] - old_lows[count]
            if source < 0:
                new[count, column] = row[0] + source * (row[1] - row[0])
            elif source > top:
                new[count, column] = row[top] + (source - top) * (row[top] - row[top - 1])
            else:
                new[count, column] = row[source]


def disposal_values(parameter_rows: Records, demand: StretchDemand, lows: Ints, widths: Ints) -> Floats:
    """V one lead time before the end, the first time of ``demand``. All that is left to charge is the scrapping."""
    parameters = parameter_rows[0]
    cost_per_part = parameters["disposal_cost"] * math.exp(-parameters["discount_rate"] * parameters["lead_time"])
    left_over = np.zeros((len(lows), widths.max()))
    if cost_per_part != 0:
        backorders = np.empty(widths.max())
        for count, low in enumerate(lows):
            factor, variance = belief(parameters, count, demand.so_far[0])
            fill_stock(demand.sizes, demand.ahead[0] * factor, variance, low, left_over[count], backorders)
    return np.asarray(cost_per_part * left_over)
