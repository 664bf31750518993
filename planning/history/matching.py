"""Giving each part of a table the rate and the uncertainty that its history shows."""

from dataclasses import replace

import numpy as np

from finalphase.planning.history.fitting import batch_warning, fit_history, totals
from finalphase.planning.history.reading import History
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.tables.rows import BadRow, name_key
from finalphase.support.checks import FieldError, number, suggestion

FITTED_COLUMNS = ["past_demand", "known_periods", "demand_rate", "demand_rate_cv"]
_MOST_SUGGESTIONS = 20


def with_history(table: PartsTable, history: History, period: float, drift: float | None = None) -> PartsTable:
    """The table with fitted rates, matched by name. A part that has no history keeps the rate that the table gives it.

    Args:
        table: read with ``rates_required=False``.
        history: the past demand of these parts, and perhaps of others, which inform the fit too.
        period: the length of one period of the history, in the table's unit of time.
        drift: by default, it is estimated from the history.
    """
    period, fit = number("period", period, above=0), fit_history(history.counts, drift)
    demands, periods = totals(history.counts)
    rates, cvs = fit.rate(demands, periods) / period, fit.cv(demands)
    row_of = {name_key(name): row for row, name in enumerate(history.names) if periods[row]}
    unrated, dormant = {part.row for part in table.unrated}, {part.row for part in table.dormant}
    parts: list[Part] = []
    still_dormant: list[Part] = []
    bad_rows, replaced, unmatched = list(table.bad_rows), 0, 0
    for part in sorted([*table.parts, *table.dormant, *table.unrated], key=lambda own: own.row):
        problem, row = part.problem, row_of.get(name_key(part.name))
        if row is not None:
            replaced += part.row not in unrated
            try:
                shaped = problem.scaled_demand(rates[row] / problem.mean_rate)  # a profile keeps its shape
                problem = shaped.replace(demand_rate_cv=cvs[row])
            except FieldError as error:
                bad_rows.append(BadRow(part.row, error.field, f"as fitted, {error.reason}"))
                continue
            facts = [int(demands[row]), int(periods[row]), problem.mean_rate, problem.demand_rate_cv]
        elif part.row in unrated:
            hint = suggestion(part.name, set(history.names) - {part.name}) if len(bad_rows) < _MOST_SUGGESTIONS else ""
            reason = f"{part.name!r} has no known count in the history{hint}: add some (zeros will do) or a rate"
            bad_rows.append(BadRow(part.row, "name", reason))
            continue
        else:
            unmatched += 1
            facts = [None, None, problem.mean_rate * (part.row not in dormant), problem.demand_rate_cv]  # type: ignore[list-item]
        fitted = replace(part, problem=problem, extras=(*facts, *part.extras))
        (still_dormant if row is None and part.row in dormant else parts).append(fitted)
    notes = [
        f"drift {fit.drift:.3g}, "
        + ("as given" if drift is not None else f"estimated from {np.count_nonzero(periods):,} parts")
    ]
    notes += [f"the history replaces the table's demand_rate and demand_rate_cv for {replaced:,} part(s)"] * bool(
        replaced
    )
    notes += [f"{unmatched:,} part(s) are not in the history, and keep the table's rate"] * bool(unmatched)
    notes += batch_warning(history.counts)
    columns = FITTED_COLUMNS + table.extra_columns
    return PartsTable(parts, sorted(bad_rows, key=lambda own: own.row), columns, table.notes + notes, still_dormant)
