"""Trying the plan on a history's own past, and correcting its promise by what happened there."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from finalphase.envs import Problem
from finalphase.envs.replay import Recording
from finalphase.planning.history.forecast import Forecast, forecast
from finalphase.planning.history.replay import mean_costs, recordings_of
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written
from finalphase.support.arrays import Floats, Ints
from finalphase.support.parallel import Progress, map_on_cores

LEAST_PERIODS, FEW_PARTS = 6, 20
MAX_REPLAYED_DEMAND = 1_000_000


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval over parts; with one part there is none."""

    mean: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """The mean of a value for each part."""
        mean = float(values.mean())
        if len(values) < 2:
            return cls(mean, None, None)
        reach = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
        return cls(mean, mean - reach, mean + reach)

    def plus(self, amount: float) -> "Estimate":
        """With a known amount added."""
        if self.low is None or self.high is None:
            return Estimate(self.mean + amount, None, None)
        return Estimate(self.mean + amount, self.low + amount, self.high + amount)

    def __str__(self) -> str:
        if self.low is None or self.high is None or self.low == self.high:
            return _figure(self.mean)
        return f"{_figure(self.mean)} ({_figure(self.low)} to {_figure(self.high)})"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1_000 else f"{value:.4g}"


class Trial(NamedTuple):
    """The plan, made on some periods and replayed on those that follow.

    Attributes:
        recordings: those of each part that was tried, by its row. ``promised`` and ``realized`` are NaN for the others.
        unknown: how many parts have no known past, or an unknown replayed period.
    """

    fitted: Forecast
    recordings: dict[int, list[Recording]]
    promised: Floats
    realized: Floats
    unknown: int


def replayable(future: Floats) -> Floats:
    """Without the periods that are unknown for every part."""
    return future[:, ~np.isnan(future).all(axis=0)]


def try_plan(
    past: Floats,
    future: Floats,
    costs: Mapping[int, Problem],
    period: float,
    drift: float | None,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
) -> Trial:
    """Plan the parts whose rows are in ``costs``. Those problems' demand and horizon are not used."""
    fitted, horizon = forecast(past, drift), future.shape[1] * period
    known = [row for row in costs if not np.isnan(future[row]).any() and not np.isnan(past[row]).all()]
    groups = defaultdict(list)
    for row in known:
        if future[row].sum() <= MAX_REPLAYED_DEMAND:
            groups[costs[row], fitted.sizes[row], fitted.rates[row], fitted.cvs[row]].append(row)
    tasks = [_Group(*key, period, horizon, {row: future[row] for row in rows}, seed) for key, rows in groups.items()]
    promised, realized = np.full((2, len(past)), np.nan)
    recordings: dict[int, list[Recording]] = {}
    for task, found in zip(tasks, map_on_cores(_try_group, tasks, jobs, progress), strict=True):
        if found:
            rows = list(task.counts)
            promised[rows], realized[rows] = found[:2]
            recordings.update(zip(rows, found[2], strict=True))
    return Trial(fitted, recordings, promised, realized, len(costs) - len(known))


class _Group(NamedTuple):
    """Parts that share a plan, with the counts to replay by each one's row."""

    costs: Problem
    size: float
    rate: float
    cv: float
    period: float
    horizon: float
    counts: dict[int, Floats]
    seed: int


def _try_group(group: _Group) -> tuple[float, Floats, list[list[Recording]]] | None:
    demand = {"demand_rate": group.rate / group.period, "demand_rate_cv": group.cv, "demand_size": group.size}
    try:
        problem = group.costs.replace(horizon=group.horizon, **demand)
        plan = practical_plan(problem, quick=True)
    except ValueError:  # past a limit
        return None
    recordings = [
        recordings_of(counts, group.rate, group.size, group.horizon, [group.seed, row])
        for row, counts in group.counts.items()
    ]
    return plan.expected_cost, mean_costs(as_written(plan), problem, recordings), recordings


def evidence_in(counts: Floats) -> Ints:
    """A grade for each part, by its periods with a sale: 0, 1, 2 to 3, 4 to 7, or more."""
    return np.asarray(np.digitize((counts > 0).sum(axis=1), [1, 2, 4, 8]))


@dataclass(frozen=True)
class Correction:
    """What the plan promised within a history and what it cost, for each part that was tried there.

    ``evidence`` is each part's `evidence_in` the periods that were fitted on.
    """

    fit_periods: int
    replay_periods: int
    evidence: Ints
    promised: Floats
    realized: Floats

    @property
    def ratio(self) -> float:
        """The realized cost over the promised one."""
        return float(self.realized.sum() / self.promised.sum())

    def corrected(self, promised: Floats, evidence: Ints) -> Estimate:
        """The sum of these promises, each times the ratio of the parts that were planned on as much evidence.

        The interval covers the chance in those ratios, and not a future that is unlike the past.
        """
        total, shares = 0.0, np.zeros(len(self.promised))
        for grade in np.unique(evidence):
            distances = np.abs(self.evidence - grade)
            like = distances <= np.sort(distances)[:FEW_PARTS][-1]  # neighbouring grades join one with few parts
            scale = promised[evidence == grade].sum() / self.promised[like].sum()
            ratio = self.realized[like].sum() / self.promised[like].sum()
            total += float(scale * self.realized[like].sum())
            shares += like * scale * (self.realized - ratio * self.promised)
        error = Estimate.of(shares * len(shares))
        if error.low is None or error.high is None:
            return Estimate(total, None, None)
        return Estimate(total, max(total + error.low, min(total, 0)), total + error.high)


def correction_within(
    counts: Floats,
    costs: Mapping[int, Problem],
    period: float,
    most_periods: int,
    drift: float | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Correction | None:
    """Replay the last half of these periods, or ``most_periods``. None if the history is too short for that."""
    counts = replayable(counts)
    split = counts.shape[1] - max(min(counts.shape[1] // 2, most_periods), 1)
    if counts.shape[1] < LEAST_PERIODS or not np.nansum(counts[:, :split]):
        return None
    trial = try_plan(counts[:, :split], counts[:, split:], costs, period, drift, seed, jobs, progress)
    rows = sorted(trial.recordings)
    if not rows or trial.promised[rows].sum() <= 0:
        return None
    evidence = evidence_in(counts[rows, :split])
    return Correction(split, counts.shape[1] - split, evidence, trial.promised[rows], trial.realized[rows])
