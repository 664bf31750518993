"""The backtest: fit on the first periods of a history, and replay the rest under each policy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from finalphase.baselines import final_order, resolved_formula, solve
from finalphase.baselines.values import too_large
from finalphase.envs import Policy, Problem
from finalphase.envs.modes import Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.playing import play
from finalphase.planning.history.fitting import Fit, batch_warning, fit_history, totals
from finalphase.planning.history.reading import History
from finalphase.planning.purchase_plan import as_written
from finalphase.support.arrays import Floats
from finalphase.support.checks import number, whole
from finalphase.support.parallel import Progress, map_on_cores

FORMULA, BAYES = "paper's formula", "Bayes-optimal"
POLICIES = ("final order only", FORMULA, "formula at the fitted rate", "formula, re-solved as demand comes", BAYES)
MAX_REPLAYED_DEMAND = 100_000
_REPLAYS = 8


@dataclass(frozen=True)
class Estimate:
    """A mean over parts, and its 95% interval; with one part there is none."""

    mean: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """From a value for each part."""
        mean = float(values.mean())
        if len(values) < 2:
            return cls(mean, None, None)
        reach = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
        return cls(mean, mean - reach, mean + reach)


@dataclass(frozen=True)
class Backtest:
    """The cost that each policy promised for each part, and what it would have cost. Columns follow `POLICIES`.

    The re-solved formula promises nothing, as it changes its mind: its column of promises is NaN.
    """

    fit: Fit
    fit_periods: int
    replay_periods: int
    names: list[str]
    past_demand: Floats
    promised: Floats
    realized: Floats
    notes: list[str]

    def summary(self, only_with_past_demand: bool = False) -> list[dict[str, Any]]:
        """For each policy, means per part. ``saving`` is the formula's realized cost less this policy's."""
        rows = (self.past_demand > 0) | (not only_with_past_demand)
        promised, realized = self.promised[rows], self.realized[rows]
        return [
            {
                "policy": name,
                "parts": len(realized),
                "promised": None if np.isnan(promised[0, column]) else float(promised[:, column].mean()),
                "realized": Estimate.of(realized[:, column]),
                "saving": Estimate.of(realized[:, POLICIES.index(FORMULA)] - realized[:, column]),
            }
            for column, name in enumerate(POLICIES if rows.any() else ())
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
        seed: fixes the times of the demands, which are spread at random within their periods.
        jobs: processes to solve in; None for one on each core.
        progress: called with (done, total).
    """
    period, total = number("period", period, above=0), history.counts.shape[1]
    if total < 2:
        raise ValueError("a backtest needs at least two periods: one to fit on, and one to replay")
    split = total // 2 if fit_periods is None else whole("fit_periods", fit_periods, at_least=1)
    if split >= total:
        raise ValueError(f"fit_periods is {split}, which leaves none of the {total} periods to replay")
    costs = Problem.expect(problem or Problem(), "backtest").replace(
        demand_rate=1 / period, demand_rate_cv=0, horizon=(total - split) * period
    )
    costs.require_fixed_lead_time("a backtest", "set it to 0")
    past, future = history.counts[:, :split], history.counts[:, split:]
    fit, (demands, watched) = fit_history(past, drift), totals(past)
    known = ~np.isnan(future).any(axis=1) & (watched > 0)
    groups: dict[tuple[float, float], list[int]] = {}
    for row in np.flatnonzero(known & (np.nansum(future, axis=1) <= MAX_REPLAYED_DEMAND)).tolist():
        groups.setdefault((demands[row], watched[row]), []).append(row)
    tasks, rows = [], []
    for (own_demands, own_periods), members in sorted(groups.items(), reverse=True):  # the slowest first
        rate, cv = fit.rate(np.array(own_demands), np.array(own_periods)) / period, fit.cv(np.array(own_demands))
        try:
            uncertain = costs.replace(demand_rate=rate, demand_rate_cv=cv)
            plain = costs.replace(demand_rate=own_demands / own_periods / period or rate)
        except ValueError:
            continue
        if not too_large(uncertain):
            tasks.append((uncertain, plain, future[members], members, whole("seed", seed)))
            rows += members
    notes = [f"{np.count_nonzero(~known):,} part(s) are left out: a replayed period, or all the past, is unknown"] * (
        not known.all()
    )
    notes += [f"{known.sum() - len(rows):,} part(s) are left out: their demand is past the solver's limit"] * int(
        known.sum() > len(rows)
    )
    if not tasks:
        raise ValueError(f"no part can be replayed. {'; '.join(notes)}")
    promised, realized = (
        np.concatenate(own)[np.argsort(rows)]
        for own in zip(*map_on_cores(_replay_group, tasks, jobs, progress), strict=True)
    )
    names = [history.names[row] for row in sorted(rows)]
    return Backtest(
        fit, split, total - split, names, demands[sorted(rows)], promised, realized, notes + batch_warning(past)
    )


def _replay_group(task: tuple[Problem, Problem, Floats, list[int], int]) -> tuple[Floats, Floats]:
    """Parts with the same past share their policies."""
    uncertain, plain, future, rows, seed = task
    bayes = solve(uncertain)
    known_rate = [final_order(plain), solve(plain), solve(uncertain.replace(demand_rate_cv=0))]
    promises = [*(own.expected_cost for own in known_rate), math.nan, bayes.expected_cost]
    histories = []
    for row, counts in zip(rows, future, strict=True):
        periods = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
        shares = np.random.default_rng([seed, row]).random((_REPLAYS, len(periods)))
        histories += list(np.sort(periods + shares, axis=1) * (plain.horizon / len(counts) * (1 - 1e-15)))
    policies = [*known_rate, resolved_formula(uncertain), as_written(bayes)]
    realized = [replayed_costs(policy, plain, histories).reshape(-1, _REPLAYS).mean(axis=1) for policy in policies]
    return np.tile(promises, (len(rows), 1)), np.column_stack(realized)


def replayed_costs(policy: Policy, problem: Problem, histories: Sequence[Floats]) -> Floats:
    """The realized cost of each history of demand times."""
    simulator = PartSimulator(Modes(problem, action="quantity"), len(histories))
    simulator.begin(None, {"demand_times": histories})
    return play(simulator, policy.decide)
