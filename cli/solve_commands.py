"""Commands that need no learning: solve and sensitivity."""

import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from finalphase import planning
from finalphase.cli import options
from finalphase.cli.history_options import PANEL, HistoryFlags, with_history_flags
from finalphase.cli.one_solution import show_solution
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.planning.tables.sheets import check_replaceable, write_csv, write_sheet
from finalphase.support.files import save_figure

if TYPE_CHECKING:
    from finalphase.planning.plans import Plan
    from finalphase.planning.variation import Sensitivity

_MOST_TIMES = 6
_SENSITIVITY_FOLDER = Path("finalphase-sensitivity")


@with_history_flags
@with_problem_flags
def solve(
    flags: ProblemFlags,
    history_flags: HistoryFlags,
    table: options.Table = None,
    out: Annotated[Path | None, typer.Option(help="With --table, the plan to write: CSV, TSV or xlsx.")] = None,
    schedule: Annotated[Path | None, typer.Option(help="With --table, move the schedules to this long table.")] = None,
    figure: Annotated[Path | None, typer.Option(help="A PNG file to draw the policy in.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    history: Annotated[
        Path | None,
        typer.Option(help="With --table, past demand to fit each part's demand to.", rich_help_panel=PANEL),
    ] = None,
    history_sheet: Annotated[str | None, typer.Option(help="The history's sheet.", rich_help_panel=PANEL)] = None,
    jobs: options.Jobs = None,
    as_json: Json = False,
) -> None:
    """Find the reference policy of one problem, or of each part in a table."""
    if history is None and (history_flags or history_sheet):
        raise ValueError("--period, --drift, --history-sheet and the other flags of a history go with --history")
    if table is None:
        if out or schedule or encoding or decimal or sheet or history:
            raise ValueError("--out, --schedule, --encoding, --decimal, --sheet and --history go with --table")
        show_solution(flags.problem(), figure, as_json)
        return
    if flags or figure:
        raise ValueError("problem flags and --figure do not go with --table: add a column to the table instead")
    from finalphase.planning.history.backtesting import Settings
    from finalphase.planning.history.matching import tested_promise
    from finalphase.planning.plans import HOW_TO_READ, plan_table

    _check_outputs([table, history], out, schedule)
    own_encoding = _encoding_of(table, encoding) if history else encoding
    parts = planning.read_parts(table, encoding=own_encoding, decimal=decimal, sheet=sheet, rates_required=not history)
    past = None
    if history is not None:
        names = [part.name for part in (*parts.parts, *parts.dormant, *parts.unrated)]
        own_encoding = _encoding_of(history, encoding)
        past = history_flags.open(history, names, encoding=own_encoding, decimal=decimal, sheet=history_sheet)
        parts = planning.with_history(parts, past, history_flags.period, history_flags.drift)
    options.pass_on(table, parts.notes, parts.bad_rows)
    with progress_bar("solving") as advance:
        plan = plan_table(parts, jobs, advance)
    options.pass_on(table, (), plan.unsolved)
    if not plan.parts:
        raise ValueError(f"{table} has no good row that could be solved, so nothing was written")
    remarks = [HOW_TO_READ]
    if past is not None:
        with progress_bar("replaying") as advance:
            remarks += tested_promise(plan, past, Settings(history_flags.period, history_flags.drift, 0, jobs, advance))
    options.pass_on(table, remarks, ())
    _write_plan(plan, out, schedule, [*remarks, *(past.warnings if past else ())], as_json)
    left_out = len({bad_row.row for bad_row in (*parts.bad_rows, *plan.unsolved)})
    if left_out:
        note(f"{left_out:,} bad row{'s' if left_out > 1 else ''} left out")
    if left_out or (past and past.bad_rows):
        raise typer.Exit(1)


def _encoding_of(file: Path, stated: str | None) -> str | None:
    """Two files share one --encoding, so it holds only for a file that is not UTF-8."""
    with suppress(UnicodeDecodeError):
        if stated and file.is_file() and "\0" not in file.read_text(encoding="utf-8"):
            return None
    return stated


def _check_outputs(sources: list[Path | None], out: Path | None, schedule: Path | None) -> None:
    """Refuse at once what could not be written, or would replace an input or a file that is no earlier plan."""
    if out and schedule and out.resolve() == schedule.resolve():
        raise ValueError("--out and --schedule are the same file: a workbook holds the schedule without --schedule")
    for target, titles in ((out, ["name", "buy_now"]), (schedule, ["name", "count", "from_time"])):
        if target is not None:
            for source in filter(None, sources):
                options.refuse_overwrite(source, target)
            check_replaceable(target, titles)


def _write_plan(plan: "Plan", out: Path | None, schedule: Path | None, remarks: list[str], as_json: bool) -> None:
    if schedule is not None:
        with progress_bar("writing the schedules") as advance:
            write_sheet(schedule, plan.schedules(advance), "schedule")
        note(f"Wrote the schedules to {schedule}")
    if out is not None:
        with progress_bar("writing") as advance:
            plan.write(out, schedule is None, remarks, advance)
        note(f"Wrote {len(plan.parts):,} parts to {out}")
    if as_json:
        header = plan.rows[0][:-1] if schedule else plan.rows[0]
        print_json([dict(zip(header, row, strict=False)) for row in plan.rows[1:]])
    elif out is None:
        write_csv(sys.stdout, plan.table(with_schedule=schedule is None))


@with_problem_flags
def sensitivity(
    flags: ProblemFlags,
    out: Annotated[Path, typer.Option(help="The folder for the table and the figure.")] = _SENSITIVITY_FOLDER,
    as_json: Json = False,
) -> None:
    """Vary c, h, p, d, L and λ in turn, as in the paper's section 6."""
    from finalphase.planning import variation

    problem = flags.single_part("sensitivity")
    table_file = out / "sensitivity.csv"
    figure_file = out / "sensitivity.png"
    check_replaceable(table_file, ["parameter", "value", "is_base"], beside=figure_file)
    with progress_bar("solving") as advance:
        result = variation.sensitivity(problem, progress=advance)
    write_sheet(table_file, result.rows())
    save_figure(variation.sensitivity_figure(result), figure_file)
    if as_json:
        print_json(asdict(result))
        return
    _print_variations(result)
    note(f"* marks the problem itself. Wrote {table_file} and {figure_file}")


def _print_variations(result: "Sensitivity") -> None:
    rows = []
    for row in result.variations:
        times = " ".join(f"{time:.3g}" for time in row.order_up_to_times[:_MOST_TIMES])
        times += " ..." if len(row.order_up_to_times) > _MOST_TIMES else ""
        name = f"{row.parameter} *" if row.is_base else row.parameter
        rows.append([name, row.value, row.initial_level, row.expected_cost, times])
    print_table(["parameter", "value", "initial level", f"{result.variations[0].kind} cost", "L_0, L_1, ..."], rows)
    for skipped in result.skipped:
        note(f"note: skipped {skipped}")
