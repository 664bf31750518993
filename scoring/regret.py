"""The regret of each decision: its cost and the optimal value after it, less the same for the best order."""

import numpy as np

from finalphase.baselines.values import Stretch, ValueSweep
from finalphase.envs import Problem
from finalphase.scoring.result import Regret
from finalphase.support.arrays import Floats, Ints, Records

_TIME_BINS = 20
_MOST_POSITION_BINS = 40


def regrets(problem: Problem, decisions: Records) -> tuple[Floats, Ints]:
    """Each decision's regret in money of time 0, and the best quantity."""
    time, position, ordered = decisions["time"], decisions["position"], decisions["ordered"]
    # An order too late to arrive is pure loss. The sweep overwrites every earlier decision.
    loss = problem.late_price * ordered + problem.setup_cost * (ordered > 0)
    best = np.zeros(len(decisions), np.int64)
    ranks = np.argsort(time, kind="stable")
    sorted_times = time[ranks]
    sweep = ValueSweep(problem)
    for stretch in sweep:
        first, last = np.searchsorted(sorted_times, stretch.times[[-1, 0]])
        within = ranks[first:last]
        if len(within):
            columns = position[within] - sweep.lowest
            loss[within], best[within] = _losses(problem, stretch, time[within], columns, ordered[within])
    loss *= np.exp(-problem.discount_rate * time)
    initial = decisions["initial"]
    best[initial] = sweep.best_first_order()
    loss[initial] = np.maximum(sweep.total_costs(ordered[initial]) - sweep.total_costs(best[initial]), 0)
    return loss, best


def _losses(problem: Problem, stretch: Stretch, time: Floats, column: Ints, ordered: Ints) -> tuple[Floats, Ints]:
    row = np.searchsorted(-stretch.times, -time) - 1
    width = stretch.times[row] - stretch.times[row + 1]
    share = (stretch.times[row] - time) / width
    top = stretch.values.shape[1] - 1

    def cost_of(quantity: Ints) -> Floats:
        """The order's cost and the value after it, by cubic Hermite interpolation in time."""
        reached = np.clip(column + quantity, 0, top)
        late, early = stretch.values[row, reached], stretch.values[row + 1, reached]
        late_bend = width * stretch.slopes[row, reached] - (early - late)
        early_bend = (early - late) - width * stretch.slopes[row + 1, reached]
        value = late + share * (early - late + (1 - share) * ((1 - share) * late_bend + share * early_bend))
        top_slopes = stretch.values[:, -1] - stretch.values[:, -2]
        value += np.maximum(column + quantity - top, 0) * np.interp(-time, -stretch.times, top_slopes)
        return np.asarray(value + problem.late_price * quantity + problem.setup_cost * (quantity > 0))

    # The best order is that of one of the two grid times, or lies between them.
    inside = np.clip(column, 0, top)
    ends = stretch.targets[row, inside] - inside, stretch.targets[row + 1, inside] - inside
    low, high = np.minimum(*ends), np.maximum(*ends)
    taken = cost_of(ordered)
    least, best = taken.copy(), ordered.copy()
    for extra in range(int((high - low).max()) + 1):
        quantity = np.minimum(low + extra, high)
        cost = cost_of(quantity)
        best, least = np.where(cost < least, quantity, best), np.minimum(cost, least)
    return taken - least, best


def split(problem: Problem, decisions: Records, loss: Floats, best: Ints, episodes: int) -> Regret:
    """Mean regret by kind of mistake, by remaining time and by position."""
    later, position = ~decisions["initial"], decisions["position"]
    over = decisions["ordered"] > best
    low, high = int(position.min()), int(position.max()) + 1
    stride = -((low - high) // _MOST_POSITION_BINS)
    position_edges = np.arange(low, high + stride, stride)
    time_edges = np.linspace(0, problem.horizon, _TIME_BINS + 1)
    remaining = problem.horizon - decisions["time"]
    cells = np.histogram2d(remaining, position + 0.5, bins=(time_edges, position_edges), weights=loss / episodes)[0]
    return Regret(
        first_order=float(loss[~later].sum() / episodes),
        over_ordering=float(loss[later & over].sum() / episodes),
        under_ordering=float(loss[later & ~over].sum() / episodes),
        time_edges=time_edges.tolist(),
        position_edges=position_edges.tolist(),
        by_remaining_time=cells.sum(axis=1).tolist(),
        map=cells.tolist(),
    )
