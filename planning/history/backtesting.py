"""The backtest: fit on the first periods of a history, and replay the rest under each policy."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

import numpy as np

from finalphase.baselines import Solution, final_order, solve
from finalphase.baselines.uncertain import ResolvedFormula
from finalphase.envs import Problem
from finalphase.envs.demand.replay import Recording
from finalphase.envs.part.problem import MAX_DEMAND_RATE_CV
from finalphase.planning.history import promise
from finalphase.planning.history.fitting import Fit, fit_history, totals
from finalphase.planning.history.forecast import LARGE_CATALOGUE, Catalogue, rounded
from finalphase.planning.history.promise import Correction, Estimate, Trial, correction_within, mean_costs, try_plan
from finalphase.planning.history.reading import History
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written
from finalphase.support.arrays import Floats
from finalphase.support.checks import whole
from finalphase.support.parallel import Progress, map_on_cores

FORMULA = "paper's formula"
POLICIES = (
    "final order only",
    FORMULA,
    "formula at the fitted rate",
    "formula, re-solved as demand comes",
    "single-demand plan",
    "Bayes-optimal",
)
_DEMAND_STEP = 1.04  # in a large catalogue, parts whose past demand is so alike share the policies of single demands
_RATE_STEP = 0.03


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
            shares = promised[:, -1] / rows.sum()
            had_demand = self.past_demand[rows] > 0
            summaries[-1]["promised_interval"] = self.correction.interval(shares, had_demand)
            summaries[-1]["corrected_promise"] = self.correction.corrected(shares, had_demand)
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
    seed = whole("seed", seed)
    past, future = _split(history.counts, fit_periods)
    replayed = future.shape[1]
    costs = Problem.expect(problem or Problem(), "backtest").replace(
        demand_rate=1 / period, demand_rate_cv=0, demand_size=1, horizon=replayed * period
    )
    costs.require_fixed_lead_time("a backtest", "set it to 0")
    costs_by_row = dict.fromkeys(range(len(past)), costs)
    trial = try_plan(past, future, costs_by_row, period, drift, seed, jobs, progress)
    fit = fit_history(past, drift)
    promised, realized = _try_all_policies(past, trial, fit, costs, period, jobs, progress)
    rows = np.flatnonzero(~np.isnan(realized).any(axis=1)).tolist()
    skipped_periods = history.counts.shape[1] - past.shape[1] - replayed
    notes = _notes(trial.unknown, len(past) - trial.unknown - len(rows), skipped_periods)
    if not rows:
        raise ValueError(f"no part can be replayed. {'; '.join(notes)}")
    correction = correction_within(past, costs_by_row, period, replayed, drift, seed, jobs, progress)
    if correction is None:
        notes.append("there are too few parts or fitted periods for a backtest within those, so no promise is tested")
    return Backtest(
        fit=fit,
        fit_periods=past.shape[1],
        replay_periods=replayed,
        names=[history.names[row] for row in rows],
        past_demand=np.nansum(past[rows], axis=1),
        promised=promised[rows],
        realized=realized[rows],
        notes=notes,
        catalogue=trial.fitted.catalogue,
        correction=correction,
    )


def _split(counts: Floats, fit_periods: int | None) -> tuple[Floats, Floats]:
    """The periods to fit on, and those to replay."""
    total = counts.shape[1]
    if total < 2:
        raise ValueError("a backtest needs at least two periods: one to fit on, and one to replay")
    split = total // 2 if fit_periods is None else whole("fit_periods", fit_periods, at_least=1)
    future = promise.replayable(counts[:, split:])
    if not future.shape[1]:
        raise ValueError(f"fit_periods is {split}, which leaves no known one of the {total} periods to replay")
    return counts[:, :split], future


def _notes(unknown_parts: int, large_parts: int, skipped_periods: int) -> list[str]:
    counted = {
        "part(s) are left out: a replayed period, or all the past, is unknown": unknown_parts,
        "part(s) are left out: their demand is past the solver's limit": large_parts,
        "period(s) are unknown for every part, and are skipped": skipped_periods,
    }
    return [f"{count:,} {what}" for what, count in counted.items() if count]


def _try_all_policies(
    past: Floats, trial: Trial, fit: Fit, costs: Problem, period: float, jobs: int | None, progress: Progress | None
) -> tuple[Floats, Floats]:
    """The promised and the realized costs by part and policy. The other policies meet the plan's own recordings."""
    demands, watched = totals(past)
    if len(past) >= LARGE_CATALOGUE:
        demands = np.rint(rounded(np.maximum(demands, 0.1), _DEMAND_STEP))
    rows_of = defaultdict(list)
    for row in trial.recordings:
        rows_of[demands[row], watched[row]].append(row)
    tasks = [(*alike, [trial.recordings[row] for row in rows]) for alike, rows in rows_of.items()]
    outcomes = map_on_cores(partial(_try_single_demands, costs=costs, fit=fit, period=period), tasks, jobs, progress)
    promised = np.full((len(past), len(POLICIES)), np.nan)
    realized = np.full((len(past), len(POLICIES)), np.nan)
    promised[:, -1] = trial.promised
    realized[:, -1] = trial.realized
    for rows, found in zip(rows_of.values(), outcomes, strict=True):
        if found is not None:
            promised[rows, :-1], realized[rows, :-1] = found
    return promised, realized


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
