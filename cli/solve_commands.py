"""Commands that need no learning: solve and sensitivity."""

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase import baselines, planning
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.cli.solutions import view_for
from finalphase.planning.parts import PartsTable
from finalphase.planning.purchase_plan import plan_rows, within_cell_limit
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import write_csv, write_sheet
from finalphase.support.files import check_writable
from finalphase.support.pictures import save_figure

_MOST_TIMES = 6


@with_problem_flags
def solve(
    flags: ProblemFlags,
    table: options.Table = None,
    out: Annotated[Path | None, typer.Option(help="With --table, the plan to write: CSV, TSV or xlsx.")] = None,
    figure: Annotated[Path | None, typer.Option(help="With kits, a PNG file to draw the policy in.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    history: Annotated[
        Path | None,
        typer.Option(help="With --table, past demand to fit each part's rate to.", rich_help_panel="Demand history"),
    ] = None,
    history_sheet: Annotated[
        str | None, typer.Option(help="The history's sheet.", rich_help_panel="Demand history")
    ] = None,
    period: options.Period = None,
    drift: options.Drift = None,
    jobs: options.Jobs = None,
    as_json: Json = False,
) -> None:
    """Find the reference policy of one problem, or of each part in a table."""
    if history is None and (period or history_sheet or drift is not None):
        raise ValueError("--period, --drift and --history-sheet go with --history")
    if table is None:
        if out or encoding or decimal or sheet or history:
            raise ValueError("--out, --encoding, --decimal, --sheet and --history go with --table")
        _solve_one(flags.problem(), figure, as_json)
        return
    if flags or figure:
        raise ValueError("problem flags and --figure do not go with --table: add a column to the table instead")
    if out is not None:
        for source in filter(None, (table, history)):
            options.refuse_overwrite(source, out)
        check_writable(out)
    fit, faulty_history = None, False
    if history is not None:
        length, past = options.period_length(period), options.open_history(history, encoding, decimal, history_sheet)
        fit, faulty_history = (
            partial(planning.with_history, history=past, period=length, drift=drift),
            bool(past.bad_rows),
        )
    _plan(options.open_table(table, encoding, decimal, sheet, fit), table, out, jobs, as_json)
    if faulty_history:
        raise typer.Exit(1)


def _solve_one(problem: Any, figure: Path | None, as_json: bool) -> None:
    view = view_for(problem)
    if figure is not None:
        if view.draw is None:
            raise ValueError(f"--figure has no picture for a {type(problem).__name__}: it goes with kits")
        check_writable(figure)
    best = baselines.solve(problem)
    extras = view.extras(problem)
    if as_json:
        print_json({**best.to_dict(), **extras, "problem": problem.to_dict()})
    else:
        view.show(best, **extras)
    if figure is not None and view.draw is not None:
        save_figure(view.draw(best), figure)
        note(f"Wrote {figure}")


@with_problem_flags
def sensitivity(
    flags: ProblemFlags,
    out: Annotated[Path, typer.Option(help="The folder for the table and the figure.")] = Path(
        "finalphase-sensitivity"
    ),
    as_json: Json = False,
) -> None:
    """Vary c, h, p, d, L and λ in turn, as in the paper's section 6."""
    from finalphase.planning import variation

    problem, table_file, figure_file = (
        flags.single_part("sensitivity"),
        out / "sensitivity.csv",
        out / "sensitivity.png",
    )
    check_writable(table_file)
    with progress_bar("solving") as advance:
        result = variation.sensitivity(problem, progress=advance)
    write_sheet(table_file, result.rows())
    save_figure(variation.sensitivity_figure(result), figure_file)
    if as_json:
        print_json(asdict(result))
        return
    rows = []
    for row in result.variations:
        times = " ".join(f"{time:.3g}" for time in row.order_up_to_times[:_MOST_TIMES])
        times += " ..." * (len(row.order_up_to_times) > _MOST_TIMES)
        rows.append([row.parameter + " *" * row.is_base, row.value, row.initial_level, row.expected_cost, times])
    print_table(["parameter", "value", "initial level", f"{result.variations[0].kind} cost", "L_0, L_1, ..."], rows)
    for skipped in result.skipped:
        note(f"note: skipped {skipped}")
    note(f"* marks the problem itself. Wrote {table_file} and {figure_file}")


def _plan(parts: PartsTable, table: Path, out: Path | None, jobs: int | None, as_json: bool) -> None:
    if not parts.parts and not parts.dormant:
        raise ValueError(f"{table} has no good row, so nothing was written")
    unsolved: list[BadRow] = []
    with progress_bar("solving") as advance:
        rows = plan_rows(parts, unsolved, advance, jobs)
    for bad_row in unsolved:
        note(f"error: {table}, {bad_row}")
    if len(rows) == 1:
        raise ValueError(f"no part of {table} could be solved, so nothing was written")
    if out is not None:
        write_sheet(out, within_cell_limit(rows))
        note(f"Wrote {len(rows) - 1:,} parts to {out}")
    if as_json:
        print_json([dict(zip(rows[0], row, strict=True)) for row in rows[1:]])
    elif out is None:
        write_csv(sys.stdout, within_cell_limit(rows))
    if left_out := len({bad_row.row for bad_row in (*parts.bad_rows, *unsolved)}):
        note(f"{left_out:,} bad row{'s' * (left_out > 1)} left out")
        raise typer.Exit(1)
