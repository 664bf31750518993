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
    period, fitted = number("period", period, above=0), forecast(history.counts, drift)
    demands, periods = totals(history.counts)
    row_of = {name_key(name): row for row, name in enumerate(history.names) if periods[row]}
    unrated, dormant = {part.row for part in table.unrated}, {part.row for part in table.dormant}
    parts: list[Part] = []
    still_dormant: list[Part] = []
    bad_rows, replaced, unmatched = list(table.bad_rows), 0, 0
    for part in sorted([*table.parts, *table.dormant, *table.unrated], key=attrgetter("row")):
        problem, row = part.problem, row_of.get(name_key(part.name))
        if row is not None:
            replaced += part.row not in unrated
            try:
                problem = _with_demand(problem, fitted.rates[row] / period, fitted.cvs[row], fitted.sizes[row])
            except FieldError as error:
                bad_rows.append(BadRow(part.row, error.field, f"as fitted, {error.reason}"))
                continue
            facts: list[float | None] = [int(demands[row]), int(periods[row]), problem.mean_rate]
        elif part.row in unrated:
            reason = _why_unmatched(part.name, history, len(bad_rows) < _MOST_SUGGESTIONS)
            bad_rows.append(BadRow(part.row, "name", reason))
            continue
        else:
            unmatched += 1
            facts = [None, None, 0.0 if part.row in dormant else problem.mean_rate]
        extras = (*facts, problem.demand_rate_cv, problem.mean_size, *part.extras)
        matched = replace(part, problem=problem, extras=extras, fitted=row is not None)
        (still_dormant if row is None and part.row in dormant else parts).append(matched)
    source = "as given" if drift is not None else f"estimated from {np.count_nonzero(periods):,} parts"
    notes = [f"drift {fitted.catalogue.drift:.3g}, {source}"]
    if replaced:
        notes.append(f"the history replaces the table's demand_rate, its cv and demand_size for {replaced:,} part(s)")
    if unmatched:
        notes.append(f"{unmatched:,} part(s) are not in the history, and keep the table's rate")
    columns = FITTED_COLUMNS + table.extra_columns
    return PartsTable(parts, sorted(bad_rows, key=attrgetter("row")), columns, table.notes + notes, still_dormant)


def _with_demand(problem: Problem, rate: float, cv: float, size: float) -> Problem:
    """A profile keeps its shape."""
    plain = problem.replace(demand_rate_cv=0, demand_size=1)
    shaped = plain.scaled_demand(rate / plain.mean_rate) if len(plain.profile) > 1 else plain.replace(demand_rate=rate)
    return shaped.replace(demand_rate_cv=cv, demand_size=size)


def _why_unmatched(name: str, history: History, suggests: bool) -> str:
    if name_key(name) in map(name_key, history.left_out):
        return f"{name!r} has a bad row in the history: mend that, or give a rate"
    hint = suggestion(name, set(history.names) - {name}) if suggests else ""
    return f"{name!r} has no known count in the history{hint}: add some (zeros will do) or a rate"


def tested_promise(
    promises: Sequence[tuple[Part, float]],
    history: History,
    period: float,
    drift: float | None = None,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> list[str]:
    """In sentences: how the plan's promise fared within the history, and the catalogue's cost corrected for that."""
    row_of = {name_key(name): row for row, name in enumerate(history.names)}
    fitted = [(row_of[name_key(part.name)], part.problem, cost) for part, cost in promises if part.fitted]
    if not fitted:
        return []
    # The stock on hand is today's, and was not there at the time.
    costs = {row: problem.replace(initial_stock=0, **_NO_DEMAND) for row, problem, _ in fitted}
    longest = math.ceil(max(problem.horizon for _, problem, _ in fitted) / period)
    correction = correction_within(history.counts, costs, period, longest, drift, 0, jobs, progress)
    promised = sum(cost for _, cost in promises)
    if correction is None:
        return [
            f"the catalogue's expected cost is {Estimate(promised, None, None)}. That promise is untested: a backtest "
            f"needs {LEAST_PERIODS} known periods, demand in their first half, and two parts"
        ]
    rows, amounts = [row for row, *_ in fitted], np.array([cost for *_, cost in fitted])
    corrected = correction.corrected(amounts, np.nansum(history.counts[rows], axis=1) > 0)
    total = corrected.plus(promised - amounts.sum())  # the parts with no history
    doubt = "with a 95% interval" if total.low is not None else "with no interval"
    if len(correction.promised) < FEW_PARTS:
        doubt += ". So few parts say little"
    return [
        f"in a backtest on the last {correction.replay_periods:,} periods of the history, the plan of "
        f"{len(correction.promised):,} part(s) cost {correction.ratio - 1:+.1%} against its promise",
        f"the catalogue's expected cost is {Estimate(promised, None, None)} as promised, and {total} corrected for "
        f"that, {doubt}",
    ]
