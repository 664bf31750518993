"""Giving each part of a table the demand that its history shows, and testing the promise of its plan."""

import math
from collections import Counter
from dataclasses import replace
from operator import attrgetter

import numpy as np

from finalphase.envs import Problem
from finalphase.planning.history.backtesting import FEW_PARTS, LEAST_PERIODS, Settings, correction_within
from finalphase.planning.history.fitting import forecast, totals
from finalphase.planning.history.reading import History
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.plans import FITTED_COLUMNS, Plan
from finalphase.planning.tables.rows import BadRow, loose_key, name_key
from finalphase.support.checks import FieldError, suggestion

_MOST_SUGGESTIONS = 20
_NO_DEMAND = {"demand_rate": 1e-9, "demand_rate_cv": 0, "demand_size": 1}  # so that equal costs are equal


def with_history(table: PartsTable, history: History, period: float, drift: float | None = None) -> PartsTable:
    """The table with fitted demand, matched by name. A part that has no history keeps the rate that the table gives it.

    Args:
        table: read with ``rates_required=False``.
        history: the past demand of these parts, and perhaps of others, which inform the fit too.
        period: the length of one period of the history, in the table's unit of time.
        drift: by default, it is estimated from the history.
    """
    period = history.checked_period(period)
    fitted = forecast(history.counts, drift)
    demands, periods = totals(history.counts)
    row_of = {name_key(name): row for row, name in enumerate(history.names) if periods[row]}
    every_part = sorted([*table.parts, *table.dormant, *table.unrated], key=attrgetter("row"))
    occurrences = Counter(name_key(part.name) for part in every_part)
    unclaimed = {loose_key(name): name for name in history.names if name_key(name) not in occurrences}
    left_out = set(map(name_key, history.left_out))
    dormant, unrated = ({part.row for part in group} for group in (table.dormant, table.unrated))
    result = replace(table, parts=[], dormant=[], unrated=[], extra_columns=[*FITTED_COLUMNS, *table.extra_columns])
    bad_rows: list[BadRow] = []
    for part in every_part:
        row = row_of.get(name_key(part.name))
        if row is not None and occurrences[name_key(part.name)] > 1:
            reason = f"{part.name!r} is on several rows, which would each get all its demand: name each part once"
            bad_rows.append(BadRow(part.row, "name", reason))
        elif row is not None:
            try:
                problem = _with_demand(part.problem, fitted.rates[row] / period, fitted.cvs[row], fitted.sizes[row])
            except FieldError as error:
                bad_rows.append(BadRow(part.row, error.field, f"as fitted, {error.reason}"))
                continue
            part = replace(part, problem=problem, fitted=True)
            result.parts.append(_with_fitted_columns(part, problem.mean_rate, int(demands[row]), int(periods[row])))
        elif part.row in unrated or loose_key(part.name) in unclaimed:
            reason = _why_missing(part.name, left_out, unclaimed, suggests=len(bad_rows) < _MOST_SUGGESTIONS)
            bad_rows.append(BadRow(part.row, "name", reason))
        elif part.row in dormant:
            result.dormant.append(_with_fitted_columns(part, rate=0.0))
        else:
            result.parts.append(_with_fitted_columns(part, part.problem.mean_rate))
    source = "as given" if drift is not None else f"estimated from {np.count_nonzero(periods):,} parts"
    notes = [*table.notes, f"drift {fitted.catalogue.drift:.3g}, {source}"]
    if table.parts or table.dormant:
        kept = sum(not part.fitted for part in result.parts) + len(result.dormant)
        notes.append(f"the history replaces the table's demand, but for {kept:,} part(s) that are not in it")
    return replace(result, bad_rows=sorted([*table.bad_rows, *bad_rows], key=attrgetter("row")), notes=notes)


def _with_fitted_columns(part: Part, rate: float, demand: int | None = None, periods: int | None = None) -> Part:
    """With the cells of `FITTED_COLUMNS` before its other ones."""
    cells = (demand, periods, rate, part.problem.demand_rate_cv, part.problem.mean_size)
    return replace(part, extras=(*cells, *part.extras))


def _with_demand(problem: Problem, rate: float, cv: float, size: float) -> Problem:
    """A profile keeps its shape."""
    plain = problem.replace(demand_rate_cv=0, demand_size=1)
    shaped = plain.scaled_demand(rate / plain.mean_rate) if len(plain.profile) > 1 else plain.replace(demand_rate=rate)
    return shaped.replace(demand_rate_cv=cv, demand_size=size)


def _why_missing(name: str, left_out: set[str], unclaimed: dict[str, str], suggests: bool) -> str:
    """Why a part has no demand. ``unclaimed`` has the history's names that the table lacks, by their loose keys."""
    if name_key(name) in left_out:
        return f"{name!r} has a bad row in the history: mend that, or give a rate"
    if loose_key(name) in unclaimed:
        return f"{name!r} may be the history's {unclaimed[loose_key(name)]!r}: if so, spell them alike"
    hint = suggestion(name, unclaimed.values()) if suggests else ""
    return f"{name!r} has no known count in the history{hint}: add some (zeros will do) or a rate"


def tested_promise(plan: Plan, history: History, settings: Settings) -> list[str]:
    """In sentences: the unit of time, the promised cost with its interval, and how such a promise has fared."""
    column = plan.rows[0].index("expected_cost")
    promises = [(part, row[column]) for part, row in zip(plan.parts, plan.rows[1:], strict=True)]
    row_of = {name_key(name): row for row, name in enumerate(history.names)}
    fitted = [part for part, _ in promises if part.fitted]
    remarks = [f"one unit of time is {1 / settings.period:.4g} period(s) of the history"]
    if not fitted or len(plan.currencies) > 1:  # costs in several currencies have no sum
        return remarks
    rows = [row_of[name_key(part.name)] for part in fitted]
    # The stock on hand is today's, and was not there at the time.
    costs = {row: part.problem.replace(initial_stock=0, **_NO_DEMAND) for row, part in zip(rows, fitted, strict=True)}
    longest = math.ceil(max(part.problem.horizon for part in fitted) / settings.period)
    trial = correction_within(history.counts, costs, longest, settings)
    promised = sum(cost for _, cost in promises)
    if trial is None:
        needs = f"{LEAST_PERIODS} known periods, demand in their first half, and two parts"
        return [*remarks, f"the catalogue's expected cost is {promised:.6g}, untested: a backtest needs {needs}"]
    amounts = np.array([cost for part, cost in promises if part.fitted])
    had_demand = np.nansum(history.counts[rows], axis=1) > 0
    without_history = promised - amounts.sum()
    total = trial.interval(amounts, had_demand).plus(without_history)
    interval = "with no interval" if total.low is None else "with a 95% interval"
    caution = ". So few parts say little" if len(trial.promised) < FEW_PARTS else ""
    remarks.append(f"the catalogue's expected cost is {total}, {interval}")
    replay = f"in a backtest on the last {trial.replay_periods:,} periods, the plan of {len(trial.promised):,} part(s)"
    return [*remarks, f"{replay} cost {trial.ratio - 1:+.1%} against its promise{caution}"]
