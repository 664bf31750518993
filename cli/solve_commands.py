"""Commands that need no learning: solve and sensitivity."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from finalphase import baselines
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar, shown
from finalphase.planning.parts import BadRow, PartsTable
from finalphase.planning.purchase_plan import plan_rows
from finalphase.planning.sheets import write_csv, write_sheet
from finalphase.support.files import check_writable
from finalphase.support.pictures import save_figure

_MOST_ROWS, _MOST_TIMES = 30, 6


@with_problem_flags
def solve(
    flags: ProblemFlags,
    table: options.Table = None,
    out: Annotated[Path | None, typer.Option(help="With --table, the plan to write: CSV, TSV or xlsx.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Find the reference policy of one problem, or of each part in a table."""
    if table is None:
        if out or encoding or decimal or sheet:
            raise ValueError("--out, --encoding, --decimal and --sheet go with --table")
        best = baselines.solve(flags.problem())
        if as_json:
            print_json({**best.to_dict(), "problem": best.problem.to_dict()})
        else:
            _print_solution(best)
        return
    if flags:
        raise ValueError("problem flags do not go with --table: add a column to the table instead")
    if out is not None:
        options.refuse_overwrite(table, out)
        check_writable(out)
    _plan(options.open_table(table, encoding, decimal, sheet), table, out, as_json)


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

    problem, table_file, figure_file = flags.problem(), out / "sensitivity.csv", out / "sensitivity.png"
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


def _print_solution(best: baselines.Solution) -> None:
    cost = f"{best.expected_cost:.8g}" + f" ± {best.stderr:.2g} (standard error)" * bool(best.stderr)
    facts = [
        ["initial level", best.initial_level],
        ["first order", best.first_order],
        ["maximum level", best.max_level],
    ]
    print_table([f"{best.kind} policy", ""], [*facts, ["expected cost", cost]])
    print()
    rows = [
        [f"{shown(entry['remaining_from'])} to {shown(entry['remaining_to'])}", entry["reorder_level"], entry["level"]]
        for entry in best.schedule.rows(best.problem.horizon)
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 2 : -1] = [[f"({len(rows) - _MOST_ROWS + 1} more: see --json)", "", ""]]
    print_table(["remaining time", "order at or below", "order up to"], rows)


def _plan(parts: PartsTable, table: Path, out: Path | None, as_json: bool) -> None:
    if not parts.parts:
        raise ValueError(f"{table} has no good row, so nothing was written")
    unsolved: list[BadRow] = []
    with progress_bar("solving") as advance:
        rows = list(plan_rows(parts, unsolved, advance))
    for bad_row in unsolved:
        note(f"error: {table}, {bad_row}")
    if out is not None:
        write_sheet(out, rows)
        note(f"Wrote {len(rows) - 1:,} parts to {out}")
    if as_json:
        print_json([dict(zip(rows[0], row, strict=True)) for row in rows[1:]])
    elif out is None:
        write_csv(sys.stdout, rows)
    if left_out := len({bad_row.row for bad_row in (*parts.bad_rows, *unsolved)}):
        note(f"{left_out:,} bad row{'s' * (left_out > 1)} left out")
        raise typer.Exit(1)
