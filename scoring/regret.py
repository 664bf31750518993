"""The regret of each decision: its cost and the optimal value after it, less the same for the best order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from finalphase.baselines.values import Stretch, ValueSweep
from finalphase.envs import Problem
from finalphase.envs.records import position_of
from finalphase.scoring.result import Regret
from finalphase.support.arrays import Floats, Ints, Records

_TIME_BINS = 20
_MOST_POSITION_BINS = 40


@dataclass(frozen=True)
class Losses:
    """For each decision, in money of time 0: the regret of its order, the best order, and the regret of its kits."""

    of_orders: Floats
    best_orders: Ints
    of_kits: Floats | None = None

    @property
    def total(self) -> Floats:
        """Each decision's whole regret."""
        return self.of_orders if self.of_kits is None else self.of_orders + self.of_kits


def describe(steps: Records) -> dict[str, Records]:
    """The state that each decision met, and what it did."""
    position = position_of(steps) + steps["demand"] - steps["ordered"]
    return {"position": position, "demands": steps["demands_before"], "ordered": steps["ordered"]}


def within(decisions: Records) -> Callable[[float, float], Ints]:
    """A function that finds the decisions after the first, from one time up to, not including, another."""
    later = np.flatnonzero(~decisions["initial"])
    ranks = later[np.argsort(decisions["time"][later], kind="stable")]
    times = decisions["time"][ranks]
    return lambda start, end: ranks[slice(*np.searchsorted(times, [start, end]))]


def losses(problem: Problem, decisions: Records) -> Losses:
    """The regrets of decisions about one part. With an uncertain rate they are Bayes regrets."""
    ordered = decisions["ordered"]
    # An order too late to arrive is pure loss. The sweep overwrites every earlier decision.
    loss = problem.late_price * ordered + problem.setup_cost * (ordered > 0)
    best = np.zeros(len(decisions), np.int64)
    sweep, rows_between = ValueSweep(problem), within(decisions)
    for stretch in sweep:
        if len(rows := rows_between(stretch.times[-1], stretch.times[0])):
            loss[rows], best[rows] = _losses(problem, stretch, decisions[rows])
    loss *= np.exp(-problem.discount_rate * decisions["time"])
    initial = decisions["initial"]
    best[initial] = sweep.best_first_order()
    loss[initial] = np.maximum(sweep.total_costs(ordered[initial]) - sweep.total_costs(best[initial]), 0)
    return Losses(loss, best)


def _losses(problem: Problem, stretch: Stretch, decisions: Records) -> tuple[Floats, Ints]:
    time, ordered, count = (
        decisions["time"],
        decisions["ordered"],
        np.minimum(decisions["demands"], len(stretch.lows) - 1),
    )
    column, top = decisions["position"] - stretch.lows[count], stretch.widths[count] - 1
    row = np.searchsorted(-stretch.times, -time) - 1
    width = stretch.times[row] - stretch.times[row + 1]
    share = (stretch.times[row] - time) / width

    def value_at(at: Ints) -> Floats:
        """V by cubic Hermite interpolation in time."""
        late, early = stretch.values[row, count, at], stretch.values[row + 1, count, at]
        late_bend = width * stretch.slopes[row, count, at] - (early - late)
        early_bend = (early - late) - width * stretch.slopes[row + 1, count, at]
        return np.asarray(late + share * (early - late + (1 - share) * ((1 - share) * late_bend + share * early_bend)))

    def cost_of(quantity: Ints) -> Floats:
        inside = np.clip(column + quantity, 0, top)
        value, beyond = value_at(inside), column + quantity - inside
        if beyond.any():  # where V is linear
            value += abs(beyond) * (value - value_at(inside - np.sign(beyond)))
        return np.asarray(value + problem.late_price * quantity + problem.setup_cost * (quantity > 0))

    # The best order is none, that of one of the two grid times, or lies between those.
    inside = np.clip(column, 0, top)
    targets = stretch.targets[row, count, inside], stretch.targets[row + 1, count, inside]
    late, early = (np.where(target > inside, target - column, 0) for target in targets)
    high = np.maximum(late, early)
    low = np.where(np.minimum(late, early) > 0, np.minimum(late, early), high)
    taken = cost_of(ordered)
    least, best = taken.copy(), ordered.copy()
    for quantity in (
        np.zeros_like(low),
        *(np.minimum(low + extra, high) for extra in range(int((high - low).max()) + 1)),
    ):
        cost = cost_of(quantity)
        best, least = np.where(cost < least, quantity, best), np.minimum(cost, least)
    return taken - least, best


def split(horizon: float, decisions: Records, found: Losses, episodes: int) -> Regret:
    """Mean regret by kind of mistake, by remaining time and by position."""
    later, position, loss = ~decisions["initial"], decisions["position"], found.of_orders
    over = decisions["ordered"] > found.best_orders
    low, high = int(position.min()), int(position.max()) + 1
    stride = -((low - high) // _MOST_POSITION_BINS)
    position_edges = np.arange(low, high + stride, stride)
    time_edges = np.linspace(0, horizon, _TIME_BINS + 1)
    remaining = horizon - decisions["time"]
    cells = np.histogram2d(remaining, position + 0.5, (time_edges, position_edges), weights=found.total / episodes)[0]
    return Regret(
        first_order=float(loss[~later].sum() / episodes),
        over_ordering=float(loss[later & over].sum() / episodes),
        under_ordering=float(loss[later & ~over].sum() / episodes),
        time_edges=time_edges.tolist(),
        position_edges=position_edges.tolist(),
        by_remaining_time=cells.sum(axis=1).tolist(),
        map=cells.tolist(),
        kit_decisions=0.0 if found.of_kits is None else float(found.of_kits.sum() / episodes),
    )
