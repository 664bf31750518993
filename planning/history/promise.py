"""Trying the plan on a history's own past, which shows how far its promised cost can be trusted."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from finalphase.envs import Problem
from finalphase.envs.demand.replay import Recording
from finalphase.planning.history.forecast import Forecast, forecast
from finalphase.planning.history.replay import mean_costs, recordings_of
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written
from finalphase.support.arrays import Bools, Floats
from finalphase.support.parallel import Progress, map_on_cores

LEAST_PERIODS = 6
FEW_PARTS = 20
_SWING = 0.15  # about how far a real catalogue's whole cost strays from one stretch of time to the next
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

    def moved_to(self, mean: float) -> "Estimate":
        """Another figure with the same relative interval."""
        if self.low is None or self.high is None:
            return Estimate(mean, None, None)
        return Estimate(mean, self.low * mean / self.mean, self.high * mean / self.mean)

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
    fitted = forecast(past, drift)
    known = [row for row in costs if not np.isnan(future[row]).any() and not np.isnan(past[row]).all()]
    rows_of = defaultdict(list)
    for row in known:
        if future[row].sum() <= MAX_REPLAYED_DEMAND:
            rows_of[_Part(costs[row], fitted.sizes[row], fitted.rates[row], fitted.cvs[row])].append(row)
    groups = [_Group(part, rows, future[rows], period, seed) for part, rows in rows_of.items()]
    promised = np.full(len(past), np.nan)
    realized = np.full(len(past), np.nan)
    recordings: dict[int, list[Recording]] = {}
    for group, outcome in zip(groups, map_on_cores(_try_group, groups, jobs, progress), strict=True):
        if outcome is not None:
            promised[group.rows] = outcome.promised
            realized[group.rows] = outcome.realized
            recordings.update(zip(group.rows, outcome.recordings, strict=True))
    return Trial(fitted, recordings, promised, realized, unknown=len(costs) - len(known))


class _Part(NamedTuple):
    """All that a part's plan depends on. ``rate`` is in customers a period."""

    costs: Problem
    size: float
    rate: float
    cv: float


class _Group(NamedTuple):
    """Parts that share a plan: their rows in the history, and their counts to replay."""

    part: _Part
    rows: list[int]
    counts: Floats
    period: float
    seed: int


class _Outcome(NamedTuple):
    """The promise of a group's plan, and each part's cost and recordings."""

    promised: float
    realized: Floats
    recordings: list[list[Recording]]


def _try_group(group: _Group) -> _Outcome | None:
    part = group.part
    horizon = group.counts.shape[1] * group.period
    try:
        problem = part.costs.replace(
            horizon=horizon, demand_rate=part.rate / group.period, demand_rate_cv=part.cv, demand_size=part.size
        )
        plan = practical_plan(problem, quick=True)
    except ValueError:  # past a limit
        return None
    recordings = [
        recordings_of(counts, part.rate, part.size, horizon, [group.seed, row])
        for row, counts in zip(group.rows, group.counts, strict=True)
    ]
    return _Outcome(plan.expected_cost, mean_costs(as_written(plan), problem, recordings), recordings)


@dataclass(frozen=True)
class Correction:
    """What the plan promised within a history and what it cost, for each part that was tried there."""

    replay_periods: int
    had_demand: Bools
    promised: Floats
    realized: Floats

    @property
    def ratio(self) -> float:
        """The realized cost over the promised one."""
        return float(self.realized.sum() / self.promised.sum())

    def interval(self, promised: Floats, had_demand: Bools) -> Estimate:
        """The sum of these promises as it is, with the interval that chance leaves around it."""
        return self.corrected(promised, had_demand).moved_to(float(promised.sum()))

    def corrected(self, promised: Floats, had_demand: Bools) -> Estimate:
        """The sum of these promises, corrected by the miss as far as that stands out from chance.

        Parts with and without past demand have a ratio each. Chance comes from the parts, and from the times.
        """
        in_full = 0.0
        errors = np.zeros(len(self.promised))
        for kind in (False, True):
            like = self.had_demand == kind
            like = like if like.sum() >= FEW_PARTS else np.ones_like(like)
            ratio = self.realized[like].sum() / self.promised[like].sum()
            amount = promised[had_demand == kind].sum()
            in_full += float(ratio * amount)
            errors += like * amount / self.promised[like].sum() * (self.realized - ratio * self.promised)
        if min(in_full, promised.sum()) <= 0:  # recycling pays for it all, and a ratio means nothing
            return Estimate(float(promised.sum()), None, None)
        of_parts = math.sqrt(len(errors)) * float(errors.std(ddof=1)) / in_full
        miss = math.log(in_full / promised.sum())
        beyond_chance = miss * miss**2 / (miss**2 + of_parts**2 + _SWING**2)
        total = float(promised.sum()) * math.exp(beyond_chance)
        reach = total * math.hypot(stdtrit(len(errors) - 1, 0.975) * of_parts, 1.96 * _SWING)
        return Estimate(total, max(total - reach, 0), total + reach)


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
    """Replay the last half of these periods, or ``most_periods``. None if there are too few periods or parts."""
    counts = replayable(counts)
    split = counts.shape[1] - max(min(counts.shape[1] // 2, most_periods), 1)
    if counts.shape[1] < LEAST_PERIODS or not np.nansum(counts[:, :split]):
        return None
    trial = try_plan(counts[:, :split], counts[:, split:], costs, period, drift, seed, jobs, progress)
    rows = sorted(trial.recordings)
    if len(rows) < 2 or trial.promised[rows].sum() <= 0:
        return None
    had_demand = np.nansum(counts[rows, :split], axis=1) > 0
    return Correction(counts.shape[1] - split, had_demand, trial.promised[rows], trial.realized[rows])
