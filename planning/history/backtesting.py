"""The backtest: fit on the first periods of a history, and replay the rest under each policy."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.baselines import Solution, final_order, solve
from finalphase.baselines.uncertain import ResolvedFormula
from finalphase.envs import Problem
from finalphase.envs.demand.replay import Recording
from finalphase.envs.part.problem import MAX_DEMAND_RATE_CV
from finalphase.planning.history.fitting import Fit, fit_history, totals
from finalphase.planning.history.forecast import LARGE_CATALOGUE, Catalogue, rounded
from finalphase.planning.history.promise import (
    Correction,
    Estimate,
    correction_within,
    replayable,
    try_plan,
)
from finalphase.planning.history.reading import History
from finalphase.planning.history.replay import mean_costs
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written
from finalphase.support.arrays import Floats
from finalphase.support.checks import number, whole
from finalphase.support.parallel import Progress, map_on_cores

FORMULA, SINGLE, BAYES = "paper's formula", "single-demand plan (release 0.2)", "Bayes-optimal"
POLICIES = (
    "final order only",
    FORMULA,
    "formula at the fitted rate",
    "formula, re-solved as demand comes",
    SINGLE,
    BAYES,
)
_DEMAND_STEP = 1.04  # in a large catalogue, parts whose past demand is so alike share the policies of single demands
_RATE_STEP = 0.03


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
    catalogue: Catalogue | None = None
    correction: Correction | None = None

    def summary(self, only_with_past_demand: bool = False) -> list[dict[str, Any]]:
        """For each policy, means per part. ``saving`` is the formula's realized cost less this policy's."""
        rows = (self.past_demand > 0) | (not only_with_past_demand)
        if not rows.any():
            return []
        promised, realized = self.promised[rows], self.realized[rows]
        corrected = None
        if self.correction is not None:
            corrected = self.correction.corrected(promised[:, -1] / rows.sum(), self.past_demand[rows] > 0)
        return [
            {
                "policy": name,
                "parts": len(realized),
                "promised": None if np.isnan(promised[0, column]) else float(promised[:, column].mean()),
                "corrected_promise": corrected if name == BAYES else None,
                "realized": Estimate.of(realized[:, column]),
                "saving": Estimate.of(realized[:, POLICIES.index(FORMULA)] - realized[:, column]),
            }
            for column, name in enumerate(POLICIES)
        ]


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
    period, total, seed = number("period", period, above=0), history.counts.shape[1], whole("seed", seed)
    if total < 2:
        raise ValueError("a backtest needs at least two periods: one to fit on, and one to replay")
    split = total // 2 if fit_periods is None else whole("fit_periods", fit_periods, at_least=1)
    past, future = history.counts[:, :split], replayable(history.counts[:, split:])
    if not (replayed := future.shape[1]):
        raise ValueError(f"fit_periods is {split}, which leaves no known one of the {total} periods to replay")
    costs = Problem.expect(problem or Problem(), "backtest").replace(
        demand_rate=1 / period, demand_rate_cv=0, demand_size=1, horizon=replayed * period
    )
    costs.require_fixed_lead_time("a backtest", "set it to 0")
    of_each = dict.fromkeys(range(len(past)), costs)
    trial = try_plan(past, future, of_each, period, drift, seed, jobs, progress)
    fit, (demands, watched) = fit_history(past, drift), totals(past)
    alike = np.rint(rounded(np.maximum(demands, 0.1), _DEMAND_STEP)) if len(past) >= LARGE_CATALOGUE else demands
    groups = defaultdict(list)
    for row in trial.recordings:
        groups[alike[row], watched[row]].append(row)
    tasks = [(costs, fit, period, *key, [trial.recordings[row] for row in rows]) for key, rows in groups.items()]
    promised, realized = np.full((2, len(past), len(POLICIES)), np.nan)
    promised[:, -1], realized[:, -1] = trial.promised, trial.realized
    for rows, found in zip(groups.values(), map_on_cores(_try_single_demands, tasks, jobs, progress), strict=True):
        if found:
            promised[rows, :-1], realized[rows, :-1] = found
    rows = np.flatnonzero(~np.isnan(realized).any(axis=1)).tolist()
    counted = {
        "part(s) are left out: a replayed period, or all the past, is unknown": trial.unknown,
        "part(s) are left out: their demand is past the solver's limit": len(past) - trial.unknown - len(rows),
        "period(s) are unknown for every part, and are skipped": total - split - replayed,
    }
    notes = [f"{count:,} {what}" for what, count in counted.items() if count]
    if not rows:
        raise ValueError(f"no part can be replayed. {'; '.join(notes)}")
    correction = correction_within(past, of_each, period, replayed, drift, seed, jobs, progress)
    if correction is None:
        notes.append(
            "there are too few parts or fitted periods for a backtest within those, so no promise is corrected"
        )
    tried = [history.names[row] for row in rows], demands[rows], promised[rows], realized[rows]
    return Backtest(fit, split, replayed, *tried, notes, trial.fitted.catalogue, correction)


def _try_single_demands(
    task: tuple[Problem, Fit, float, float, float, list[list[Recording]]],
) -> tuple[list[float], Floats] | None:
    """The promises and the costs of the policies that take each part for a customer, on parts with one past."""
    costs, fit, period, demands, watched, recordings = task
    rate, cv = fit.rate(np.array(demands), np.array(watched)) / period, fit.cv(np.array(demands))
    try:
        uncertain = costs.replace(demand_rate=rate, demand_rate_cv=min(float(cv), MAX_DEMAND_RATE_CV))
        plain = costs.replace(demand_rate=demands / watched / period or rate)
        known_rate: list[Solution] = [final_order(plain), solve(plain), solve(uncertain.replace(demand_rate_cv=0))]
        single = practical_plan(uncertain, quick=True)
        policies = [*known_rate, ResolvedFormula(uncertain, _RATE_STEP), as_written(single)]
        realized = np.column_stack([mean_costs(policy, plain, recordings) for policy in policies])
    except ValueError:  # past a limit
        return None
    return [*(policy.expected_cost for policy in known_rate), math.nan, single.expected_cost], realized
