"""Replaying a history's own past under a plan, which shows how far its promised cost can be trusted."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from finalphase.envs import Policy, Problem
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.demand.replay import Recording
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.envs.part.simulator import PartSimulator
from finalphase.planning.history.customers import drawn_sizes
from finalphase.planning.history.forecast import Forecast, forecast
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.parallel import Progress, map_on_cores

REPLAYS = 4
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
        return Estimate(self.mean + amount, *(None if end is None else end + amount for end in (self.low, self.high)))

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
            rows_of[costs[row], fitted.sizes[row], fitted.rates[row], fitted.cvs[row]].append(row)
    groups = [_Group(*part, {row: future[row] for row in rows}) for part, rows in rows_of.items()]
    trial = Trial(fitted, {}, np.full(len(past), np.nan), np.full(len(past), np.nan), len(costs) - len(known))
    outcomes = map_on_cores(partial(_try_group, period=period, seed=seed), groups, jobs, progress)
    for rows, outcome in zip(rows_of.values(), outcomes, strict=True):
        if outcome is not None:
            trial.promised[rows], trial.realized[rows], recordings = outcome
            trial.recordings.update(zip(rows, recordings, strict=True))
    return trial


class _Group(NamedTuple):
    """Parts that share a plan. ``rate`` is in customers a period, and ``counts`` has those to replay, by row."""

    costs: Problem
    size: float
    rate: float
    cv: float
    counts: dict[int, Floats]


def _try_group(group: _Group, period: float, seed: int) -> tuple[float, Floats, list[list[Recording]]] | None:
    """The promise of the group's plan, and each part's cost and recordings."""
    horizon = max(map(len, group.counts.values())) * period
    try:
        problem = group.costs.replace(
            horizon=horizon, demand_rate=group.rate / period, demand_rate_cv=group.cv, demand_size=group.size
        )
        plan = practical_plan(problem, quick=True)
    except ValueError:  # past a limit
        return None
    recordings = [_recordings(counts, group, horizon, [seed, row]) for row, counts in group.counts.items()]
    return plan.expected_cost, mean_costs(as_written(plan), problem, recordings), recordings


def _recordings(counts: Floats, group: _Group, horizon: float, seed: Sequence[int]) -> list[Recording]:
    """`REPLAYS` ways in which customers with the group's rate and mean size may have brought these counts."""
    generator = np.random.default_rng(seed)
    periods = np.flatnonzero(counts)
    period_length = horizon / len(counts) * (1 - 1e-15)  # so that no rounding puts a customer past the horizon
    recordings = []
    for _ in range(REPLAYS):
        sizes = [drawn_sizes(int(counts[period]), group.rate, group.size, generator) for period in periods]
        starts = np.repeat(periods, list(map(len, sizes)))
        times = np.sort(starts + generator.random(len(starts))) * period_length
        recordings.append(Recording(times, np.concatenate([np.empty(0, np.int64), *sizes])))
    return recordings


def mean_costs(policy: Policy, problem: Problem, parts: Sequence[Sequence[Recording]]) -> Floats:
    """Each part's realized cost, averaged over its recordings. A policy for single demands counts each part as one."""
    times, sizes = zip(*(recording for recordings in parts for recording in recordings), strict=True)
    simulator = PartSimulator(Modes(problem, action="quantity"), len(times))
    simulator.begin(None, {"demand_times": times, "demand_sizes": sizes})
    received = np.full(len(times), problem.initial_stock)

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        remaining, position, initial, _ = situation_in(simulator, playing)
        orders: Ints = policy.order(remaining, position, initial, received[playing] - position)
        received[playing] += orders
        return orders

    counts_parts = policy.reads_count and not policy.problem.has_batches
    costs = play(simulator, decide if counts_parts else policy.decide)
    return np.asarray(costs.reshape(len(parts), -1).mean(axis=1))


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
