"""Commands that need no learning: solve and sensitivity."""

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from finalphase import baselines, planning
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar, shown
from finalphase.envs import KitProblem
from finalphase.envs.demand import DemandCurve, demand_quantile
from finalphase.planning.parts import PartsTable
from finalphase.planning.purchase_plan import plan_rows, within_cell_limit
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import write_csv, write_sheet
from finalphase.support.files import check_writable
from finalphase.support.pictures import save_figure

_MOST_ROWS, _MOST_TIMES = 30, 6
_SHARES_OF_HORIZON = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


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
    if figure is not None:
        if not isinstance(problem, KitProblem):
            raise ValueError("--figure goes with a problem that has kits")
        check_writable(figure)
    best: Any = baselines.solve(problem)
    uncertain = bool(getattr(problem, "demand_rate_cv", 0))
    bound = {"told_the_rate_bound": baselines.told_the_rate_bound(problem)} if uncertain else {}
    if as_json:
        print_json({**best.to_dict(), **bound, "problem": problem.to_dict()})
    elif isinstance(problem, KitProblem):
        filled = ", ".join(map(str, np.flatnonzero(best.first_action[1:]) + 1)) or "none"
        facts = [["first order", best.first_order], ["kits filled at time 0", filled]]
        print_table(["optimal policy", ""], [*facts, ["expected cost", f"{best.expected_cost:.7g}"]])
    elif uncertain:
        _print_bayes(best, *bound.values())
    else:
        _print_solution(best)
    if figure is not None:
        from finalphase.benchmark.reporting.policy_figures import kit_figure

        save_figure(kit_figure(best), figure)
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


def _print_bayes(best: baselines.Solution, bound: float) -> None:
    problem, cv = best.problem, best.problem.demand_rate_cv
    facts: list[Any] = [["first order", best.first_order], ["expected cost", f"{best.expected_cost:.7g}"]]
    print_table(["Bayes-optimal policy", ""], [*facts, ["lower bound, if told the rate", f"{bound:.4g}"]])
    times = problem.horizon * np.array(_SHARES_OF_HORIZON)
    highest = [demand_quantile(1e-3, mean, cv) for mean in DemandCurve(problem).until(times)]

    def rule(time: float, count: int) -> str:
        level, reorder_level = (look_up(problem.horizon - time, count) for look_up in (best.level, best.reorder_level))
        return f"{reorder_level}>{level}" if reorder_level < level - 1 else shown(level)

    print("\nThe level to order up to, by time and demands so far. Unlikely cells are empty.")
    print("3>9 means: wait until the position is 3 or less, then order up to 9.\n" * bool(problem.setup_cost))
    counts = np.unique(np.append(np.geomspace(1, highest[-1] or 1, 14).round(), 0)).astype(int).tolist()
    rows = [
        [count, *(rule(time, count) if count <= most else "" for time, most in zip(times, highest, strict=True))]
        for count in counts
    ]
    print_table(["demands so far", *(f"t = {time:.3g}" for time in times)], rows)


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
