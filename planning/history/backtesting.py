"""The backtest: fit on the first periods of a history, and replay the rest. It shows how far a promise holds."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import stdtrit

from finalphase.baselines import Solution, final_order, solve
from finalphase.baselines.uncertain import ResolvedFormula
from finalphase.envs import Policy, Problem
from finalphase.envs.core.simulator import Simulator, play
from finalphase.envs.demand.replay import Recording
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.envs.part.problem import MAX_DEMAND_RATE_CV
from finalphase.envs.part.simulator import PartSimulator
from finalphase.planning.history import fitting
from finalphase.planning.history.fitting import Catalogue, Fit, drawn_sizes, fit_history, forecast
from finalphase.planning.history.reading import History
from finalphase.planning.plans import as_written
from finalphase.planning.practical import practical_plan
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.checks import whole
from finalphase.support.parallel import Progress, map_on_cores

REPLAYS = 4
LEAST_PERIODS = 6
FEW_PARTS = 20
_SWING = 0.15  # about how far a real catalogue's whole cost strays from one stretch of time to the next
MAX_REPLAYED_DEMAND = 1_000_000
FORMULA = "paper's formula"
POLICIES = (
    "final order only",
    FORMULA,
    "formula at the fitted rate",
    "formula, re-solved as demand comes",
    "single-demand plan",
    "Bayes-optimal",
)
_PLAN = -1  # its place among those
_DEMAND_STEP = 1.04  # in a large catalogue, parts whose past demand is so alike share the policies of single demands
_RATE_STEP = 0.03

Costs = Mapping[int, Problem]  # by a part's row in the history. Their demand and horizon are not used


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


class Settings(NamedTuple):
    """Those of a replay, as `backtest` describes them."""

    period: float
    drift: float | None
    seed: int
    jobs: int | None
    progress: Progress | None


def _replayable(future: Floats) -> Floats:
    """Without the periods that are unknown for every part."""
    return future[:, ~np.isnan(future).all(axis=0)]


class Trial:
    """The plan, made on past periods and replayed on those that follow, for the parts whose rows are in ``costs``.

    Attributes:
        recordings: those of each part that was tried, by its row.
        promised, realized: the costs by part and policy; NaN for those that were not tried.
        unknown: how many parts have no known past, or an unknown replayed period.
    """

    def __init__(self, past: Floats, future: Floats, costs: Costs, settings: Settings) -> None:
        period, drift, seed, jobs, progress = settings
        rates, cvs, sizes, self.catalogue = forecast(past, drift)
        known = [row for row in costs if not np.isnan(future[row]).any() and not np.isnan(past[row]).all()]
        self.unknown = len(costs) - len(known)
        rows_of = defaultdict(list)
        for row in known:
            if future[row].sum() <= MAX_REPLAYED_DEMAND:
                rows_of[costs[row], sizes[row], rates[row], cvs[row]].append(row)
        groups = [_Group(*part, {row: future[row] for row in rows}) for part, rows in rows_of.items()]
        outcomes = map_on_cores(partial(_try_group, period=period, seed=seed), groups, jobs, progress)
        self.promised, self.realized = np.full((2, len(past), len(POLICIES)), np.nan)
        self.recordings: dict[int, list[Recording]] = {}
        for rows, outcome in zip(rows_of.values(), outcomes, strict=True):
            if outcome is not None:
                self.promised[rows, _PLAN], self.realized[rows, _PLAN], recordings = outcome
                self.recordings.update(zip(rows, recordings, strict=True))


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


def correction_within(counts: Floats, costs: Costs, longest: int, settings: Settings) -> Correction | None:
    """Replay the last half of these periods, or ``longest``. None if there are too few periods or parts."""
    counts = _replayable(counts)
    split = counts.shape[1] - max(min(counts.shape[1] // 2, longest), 1)
    if counts.shape[1] < LEAST_PERIODS or not np.nansum(counts[:, :split]):
        return None
    trial = Trial(counts[:, :split], counts[:, split:], costs, settings)
    rows = sorted(trial.recordings)
    if len(rows) < 2 or trial.promised[rows, _PLAN].sum() <= 0:
        return None
    had_demand = np.nansum(counts[rows, :split], axis=1) > 0
    return Correction(counts.shape[1] - split, had_demand, trial.promised[rows, _PLAN], trial.realized[rows, _PLAN])


class PolicySummary(TypedDict):
    """A policy's means per part.

    Attributes:
        promised_interval: the plan's promise with its 95% interval; None for the other policies.
        corrected_promise: the same, moved by the plan's miss within the fitted periods.
        saving: the formula's realized cost less this policy's.
    """

    policy: str
    parts: int
    promised: float | None
    promised_interval: Estimate | None
    corrected_promise: Estimate | None
    realized: Estimate
    saving: Estimate


@dataclass(frozen=True)
class Backtest:
    """The cost that each policy promised for each part, and what it would have cost. Columns follow `POLICIES`.

    The re-solved formula promises nothing, as it changes its mind: its column of promises is NaN.

    Attributes:
        fit: that of single demands, which all policies but the last use; ``catalogue`` is the last one's.
        correction: how the last policy's promise fared within the fitted periods; None if those are too few.
    """

    fit: Fit
    fit_periods: int
    replay_periods: int
    names: list[str]
    past_demand: Floats
    promised: Floats
    realized: Floats
    notes: list[str]
    catalogue: Catalogue
    correction: Correction | None

    def summary(self, only_with_past_demand: bool = False) -> list[PolicySummary]:
        """For each policy, means per part."""
        rows = (self.past_demand > 0) | (not only_with_past_demand)
        if not rows.any():
            return []
        promised = self.promised[rows]
        realized = self.realized[rows]
        summaries = [
            PolicySummary(
                policy=name,
                parts=len(realized),
                promised=None if np.isnan(promised[0, column]) else float(promised[:, column].mean()),
                promised_interval=None,
                corrected_promise=None,
                realized=Estimate.of(realized[:, column]),
                saving=Estimate.of(realized[:, POLICIES.index(FORMULA)] - realized[:, column]),
            )
            for column, name in enumerate(POLICIES)
        ]
        if self.correction is not None:
            shares = promised[:, _PLAN] / rows.sum()
            had_demand = self.past_demand[rows] > 0
            summaries[_PLAN]["promised_interval"] = self.correction.interval(shares, had_demand)
            summaries[_PLAN]["corrected_promise"] = self.correction.corrected(shares, had_demand)
        return summaries


def backtest(
    history: History,
    period: float,
    problem: Problem | None = None,
    *,
    fit_periods: int | None = None,
    drift: float | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Backtest:
    """Fit on the first periods of a history, and replay the rest.

    Args:
        history: from `read_history`.
        period: the length of one period, in the problem's unit of time.
        problem: the costs and the lead time of every part; by default the basic case's. Its demand and horizon are
            not used: the horizon is the replayed periods.
        fit_periods: by default, the first half.
        drift: by default, it is estimated from the periods that are fitted on.
        seed: fixes how each period's count is split into customers, and their times within it.
        jobs: processes to solve in; None for one on each core.
        progress: called with (done, total), in each of three rounds.
    """
    period = history.checked_period(period)
    settings = Settings(period, drift, whole("seed", seed), jobs, progress)
    past, future = _split(history.counts, fit_periods)
    replayed = future.shape[1]
    costs = Problem.expect(problem or Problem(), "backtest").replace(
        demand_rate=1 / period, demand_rate_cv=0, demand_size=1, horizon=replayed * period
    )
    costs.require_fixed_lead_time("a backtest", "set it to 0")
    costs_by_row = dict.fromkeys(range(len(past)), costs)
    trial = Trial(past, future, costs_by_row, settings)
    fit = fit_history(past, drift)
    _try_other_policies(past, trial, fit, costs, settings)
    rows = np.flatnonzero(~np.isnan(trial.realized).any(axis=1)).tolist()
    counted = {
        "part(s) are left out: a replayed period, or all the past, is unknown": trial.unknown,
        "part(s) are left out: their demand is past the solver's limit": len(past) - trial.unknown - len(rows),
        "period(s) are unknown for every part, and are skipped": history.counts.shape[1] - past.shape[1] - replayed,
    }
    notes = [f"{count:,} {what}" for what, count in counted.items() if count]
    if not rows:
        raise ValueError(f"no part can be replayed. {'; '.join(notes)}")
    correction = correction_within(past, costs_by_row, replayed, settings)
    if correction is None:
        notes.append("there are too few parts or fitted periods for a backtest within those, so no promise is tested")
    return Backtest(
        fit=fit,
        fit_periods=past.shape[1],
        replay_periods=replayed,
        names=[history.names[row] for row in rows],
        past_demand=np.nansum(past[rows], axis=1),
        promised=trial.promised[rows],
        realized=trial.realized[rows],
        notes=notes,
        catalogue=trial.catalogue,
        correction=correction,
    )


def _split(counts: Floats, fit_periods: int | None) -> tuple[Floats, Floats]:
    """The periods to fit on, and those to replay."""
    total = counts.shape[1]
    if total < 2:
        raise ValueError("a backtest needs at least two periods: one to fit on, and one to replay")
    split = total // 2 if fit_periods is None else whole("fit_periods", fit_periods, at_least=1)
    future = _replayable(counts[:, split:])
    if not future.shape[1]:
        raise ValueError(f"fit_periods is {split}, which leaves no known one of the {total} periods to replay")
    return counts[:, :split], future


def _try_other_policies(past: Floats, trial: Trial, fit: Fit, costs: Problem, settings: Settings) -> None:
    """Add their costs to the trial. They meet the plan's own recordings."""
    demands, watched = fitting.totals(past)
    if len(past) >= fitting.LARGE_CATALOGUE:
        demands = np.rint(fitting.rounded(np.maximum(demands, 0.1), _DEMAND_STEP))
    rows_of = defaultdict(list)
    for row in trial.recordings:
        rows_of[demands[row], watched[row]].append(row)
    tasks = [(*alike, [trial.recordings[row] for row in rows]) for alike, rows in rows_of.items()]
    try_one = partial(_try_single_demands, costs=costs, fit=fit, period=settings.period)
    outcomes = map_on_cores(try_one, tasks, settings.jobs, settings.progress)
    for rows, found in zip(rows_of.values(), outcomes, strict=True):
        if found is not None:
            trial.promised[rows, :_PLAN], trial.realized[rows, :_PLAN] = found


def _try_single_demands(
    parts: tuple[float, float, list[list[Recording]]], costs: Problem, fit: Fit, period: float
) -> tuple[list[float], Floats] | None:
    """The promises and the costs of the policies that take each demanded part for a customer of its own."""
    demands, watched, recordings = parts  # these parts all had so many demands in so many known periods
    fitted_rate = fit.rate(np.array(demands), np.array(watched)) / period
    average_rate = demands / watched / period
    cv = min(float(fit.cv(np.array(demands))), MAX_DEMAND_RATE_CV)
    try:
        uncertain = costs.replace(demand_rate=fitted_rate, demand_rate_cv=cv)
        plain = costs.replace(demand_rate=average_rate or fitted_rate)
        known_rate: list[Solution] = [final_order(plain), solve(plain), solve(uncertain.replace(demand_rate_cv=0))]
        single = practical_plan(uncertain, quick=True)
        policies = [*known_rate, ResolvedFormula(uncertain, _RATE_STEP), as_written(single)]
        realized = np.column_stack([mean_costs(policy, plain, recordings) for policy in policies])
    except ValueError:  # past a limit
        return None
    return [*(policy.expected_cost for policy in known_rate), math.nan, single.expected_cost], realized
