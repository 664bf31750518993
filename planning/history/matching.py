"""Giving each part of a table the demand that its history shows, and testing the promise of its plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from finalphase.envs import Problem
from finalphase.planning.history.fitting import totals
from finalphase.planning.history.forecast import forecast
from finalphase.planning.history.promise import FEW_PARTS, LEAST_PERIODS, Estimate, correction_within
from finalphase.planning.history.reading import History
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.tables.rows import BadRow, name_key
from finalphase.support.checks import FieldError, number, suggestion
from finalphase.support.parallel import Progress

FITTED_COLUMNS = ["past_demand", "known_periods", "demand_rate", "demand_rate_cv", "demand_size"]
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
    period = number("period", period, above=0)
    fitted = forecast(history.counts, drift)
    demands, periods = totals(history.counts)
    row_of = {name_key(name): row for row, name in enumerate(history.names) if periods[row]}
    parts = []
    bad_rows = list(table.bad_rows)
    for part in (*table.parts, *table.dormant, *table.unrated):
        row = row_of.get(name_key(part.name))
        if row is None:
            continue
        try:
            problem = _with_demand(part.problem, fitted.rates[row] / period, fitted.cvs[row], fitted.sizes[row])
        except FieldError as error:
            bad_rows.append(BadRow(part.row, error.field, f"as fitted, {error.reason}"))
        else:
            fitted_part = replace(part, problem=problem, fitted=True)
            parts.append(_with_fitted_columns(fitted_part, problem.mean_rate, int(demands[row]), int(periods[row])))

    def unmatched(group: list[Part]) -> list[Part]:
        return [part for part in group if name_key(part.name) not in row_of]

    rated = [_with_fitted_columns(part, part.problem.mean_rate) for part in unmatched(table.parts)]
    dormant = [_with_fitted_columns(part, rate=0.0) for part in unmatched(table.dormant)]
    bad_rows += _missing_from(history, unmatched(table.unrated))
    source = "as given" if drift is not None else f"estimated from {np.count_nonzero(periods):,} parts"
    kept = len(rated) + len(dormant)
    replaced = len(table.parts) + len(table.dormant) - kept
    return PartsTable(
        parts=sorted(parts + rated, key=attrgetter("row")),
        bad_rows=sorted(bad_rows, key=attrgetter("row")),
        extra_columns=FITTED_COLUMNS + table.extra_columns,
        notes=[*table.notes, f"drift {fitted.catalogue.drift:.3g}, {source}", *_notes_on_rates(replaced, kept)],
        dormant=dormant,
    )


def _with_fitted_columns(part: Part, rate: float, demand: int | None = None, periods: int | None = None) -> Part:
    """With the cells of `FITTED_COLUMNS` before its other ones."""
    cells = (demand, periods, rate, part.problem.demand_rate_cv, part.problem.mean_size)
    return replace(part, extras=(*cells, *part.extras))


def _notes_on_rates(replaced: int, kept: int) -> list[str]:
    notes = []
    if replaced:
        notes.append(f"the history replaces the table's demand_rate, its cv and demand_size for {replaced:,} part(s)")
    if kept:
        notes.append(f"{kept:,} part(s) are not in the history, and keep the table's rate")
    return notes


def _with_demand(problem: Problem, rate: float, cv: float, size: float) -> Problem:
    """A profile keeps its shape."""
    plain = problem.replace(demand_rate_cv=0, demand_size=1)
    shaped = plain.scaled_demand(rate / plain.mean_rate) if len(plain.profile) > 1 else plain.replace(demand_rate=rate)
    return shaped.replace(demand_rate_cv=cv, demand_size=size)


def _missing_from(history: History, parts: list[Part]) -> list[BadRow]:
    """Why each of these parts has no demand."""
    left_out = {name_key(name) for name in history.left_out}
    bad_rows = []
    for place, part in enumerate(parts):
        if name_key(part.name) in left_out:
            reason = "has a bad row in the history: mend that, or give a rate"
        else:
            hint = suggestion(part.name, set(history.names) - {part.name}) if place < _MOST_SUGGESTIONS else ""
            reason = f"has no known count in the history{hint}: add some (zeros will do) or a rate"
        bad_rows.append(BadRow(part.row, "name", f"{part.name!r} {reason}"))
    return bad_rows


def tested_promise(
    promises: Sequence[tuple[Part, float]],
    history: History,
    period: float,
    drift: float | None = None,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> list[str]:
    """In sentences: the promised cost with its interval, and how such a promise fared within the history."""
    row_of = {name_key(name): row for row, name in enumerate(history.names)}
    fitted = [part for part, _ in promises if part.fitted]
    if not fitted:
        return []
    rows = [row_of[name_key(part.name)] for part in fitted]
    # The stock on hand is today's, and was not there at the time.
    costs = {row: part.problem.replace(initial_stock=0, **_NO_DEMAND) for row, part in zip(rows, fitted, strict=True)}
    longest = math.ceil(max(part.problem.horizon for part in fitted) / period)
    trial = correction_within(history.counts, costs, period, longest, drift, seed=0, jobs=jobs, progress=progress)
    promised = sum(cost for _, cost in promises)
    if trial is None:
        return [
            f"the catalogue's expected cost is {Estimate(promised, None, None)}. That promise is untested: a backtest "
            f"needs {LEAST_PERIODS} known periods, demand in their first half, and two parts"
        ]
    amounts = np.array([cost for part, cost in promises if part.fitted])
    had_demand = np.nansum(history.counts[rows], axis=1) > 0
    without_history = promised - amounts.sum()
    total = trial.interval(amounts, had_demand).plus(without_history)
    interval = "with no interval" if total.low is None else "with a 95% interval"
    caution = ". So few parts say little" if len(trial.promised) < FEW_PARTS else ""
    return [
        f"the catalogue's expected cost is {total}, {interval}",
        f"in a backtest on the last {trial.replay_periods:,} periods of the history, the plan of "
        f"{len(trial.promised):,} part(s) cost {trial.ratio - 1:+.1%} against its promise{caution}",
    ]
