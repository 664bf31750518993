"""Commands that need no learning: solve, backtest and sensitivity."""

import sys
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from finalphase import planning
from finalphase.cli import options
from finalphase.cli.one_solution import show_solution
from finalphase.cli.options import Command, Json, ProblemFlags, optional_flag, spelled, with_flags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.planning.tables.sheets import check_replaceable, write_csv, write_sheet
from finalphase.support.checks import FieldError, number
from finalphase.support.files import save_figure, to_json, write_text

if TYPE_CHECKING:  # the modules of planning are slow to import, so each command imports those that it needs
    from finalphase.planning.history.backtesting import Backtest, PolicySummary
    from finalphase.planning.history.reading import History
    from finalphase.planning.plans import Plan
    from finalphase.planning.variation import Sensitivity

_MOST_TIMES = 6
_SENSITIVITY_FOLDER = Path("finalphase-sensitivity")
_GIVEN_BY_THE_HISTORY = ("demand_rate", "demand_rate_cv", "demand_size", "horizon")
_PANEL = "Demand history"
_HISTORY_HELP = {
    "period": "The length of one period in the problem's unit of time: 1/12 for months, if that unit is a year.",
    "drift": "The coefficient of variation of a part's future rate around its past one. Default: estimated.",
    "layout": "periods-in-columns, periods-in-rows, or long: a line for each sale.",
    "name_column": "The column of part names: its title, or its number.",
    "date_column": "The column of dates, if periods are in rows.",
    "quantity_column": "The column of quantities in a long table; or none, to count each line as one part.",
    "keep": "COLUMN=VALUE keeps only such lines, and may be repeated. all reads the file as it stands.",
    "period_length": "day, week, month, quarter or year. Shorter periods are added up.",
    "first": "The first period to read.",
    "last": "The last period to read.",
    "empty": "What an empty cell means: zero or unknown.",
    "date_order": "dmy, mdy or ymd, for dates such as 01/02/24.",
}
_KINDS: dict[str, type] = {"drift": float, "keep": list[str]}
_SPELLINGS = {"first": "--from", "last": "--to"}

# The given flags of a history: ``period`` as text, ``drift``, and further keywords of `read_history`.
HistoryFlags = dict[str, Any]


def _with_history_flags(command: Command) -> Command:
    """Replace the command's parameter ``history_flags`` by an option for each."""
    flags = [
        optional_flag(name, _KINDS.get(name, str), text, _PANEL, _SPELLINGS.get(name))
        for name, text in _HISTORY_HELP.items()
    ]
    return with_flags(command, "history_flags", flags, dict)


def _period(text: str | None) -> float:
    """The value of --period, which may be a fraction."""
    if text is None:
        raise ValueError(
            "--period is needed: the length of one period of the history in the problem's unit of time. For "
            "months it is 1/12 if rates and costs are per year, as the defaults are, and 1 if they are per month"
        )
    try:
        numerator, _, denominator = text.partition("/")
        length = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        raise FieldError("--period", f"must be a number or a fraction such as 1/12, not {text!r}") from None
    return number("--period", length, above=0)


def _open_history(file: Path, **keywords: Any) -> "History":
    """Read a history, say what was understood, and pass on what was left out."""
    history = planning.read_history(file, **keywords)
    note(f"{file}: {history.understood}")
    options.pass_on(file, history.warnings, history.bad_rows)
    return history


@_with_history_flags
@with_problem_flags
def solve(
    flags: ProblemFlags,
    history_flags: HistoryFlags,
    table: options.Table = None,
    out: Annotated[Path | None, typer.Option(help="With --table, the plan to write: CSV, TSV or xlsx.")] = None,
    schedule: Annotated[Path | None, typer.Option(help="With --table, move the schedules to this long table.")] = None,
    figure: Annotated[Path | None, typer.Option(help="A PNG, PDF or SVG file to draw the policy in.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    history: Annotated[
        Path | None,
        typer.Option(help="With --table, past demand to fit each part's demand to.", rich_help_panel=_PANEL),
    ] = None,
    history_sheet: Annotated[str | None, typer.Option(help="The history's sheet.", rich_help_panel=_PANEL)] = None,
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
    from finalphase.planning.plans import HOW_TO_READ, Plan

    _check_outputs([table, history], out, schedule)
    own_encoding = _encoding_of(table, encoding) if history else encoding
    parts = planning.read_parts(table, encoding=own_encoding, decimal=decimal, sheet=sheet, rates_required=not history)
    past = None
    if history is not None:
        names = [part.name for part in (*parts.parts, *parts.dormant, *parts.unrated)]
        period = _period(history_flags.pop("period", None))
        drift = history_flags.pop("drift", None)
        history_flags.update(encoding=_encoding_of(history, encoding), decimal=decimal, sheet=history_sheet)
        past = _open_history(history, names=names, period=period, **history_flags)
        parts = planning.with_history(parts, past, period, drift)
    options.pass_on(table, parts.notes, parts.bad_rows)
    with progress_bar("solving") as advance:
        plan = Plan(parts, jobs, advance)
    options.pass_on(table, (), plan.unsolved)
    if not plan.parts:
        raise ValueError(f"{table} has no good row that could be solved, so nothing was written")
    remarks = [HOW_TO_READ]
    if past is not None:
        with progress_bar("replaying") as advance:
            remarks += tested_promise(plan, past, Settings(period, drift, 0, jobs, advance))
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


@_with_history_flags
@with_problem_flags
def backtest(
    flags: ProblemFlags,
    history_flags: HistoryFlags,
    file: Annotated[Path, typer.Argument(help="A history of demand, by part and period.")],
    fit_periods: Annotated[int | None, typer.Option(help="The first periods, to fit on. Default: half.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the figure and the summary.")] = Path("finalphase-backtest"),
    seed: Annotated[int, typer.Option(help="Fixes the customers within each period.")] = 0,
    jobs: options.Jobs = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Fit on a history's first periods, replay the rest, and compare promised with realized cost."""
    from finalphase.planning.history.figure import backtest_figure

    for name in _GIVEN_BY_THE_HISTORY:
        if name in flags.changes:
            raise ValueError(f"{spelled(name)} does not go with a backtest: the history gives it")
    costs = flags.single_part("a backtest")
    period = _period(history_flags.pop("period", None))
    drift = history_flags.pop("drift", None)
    figure_file = out / "backtest.png"
    summary_file = out / "backtest.json"
    check_replaceable(summary_file, ["fit", "prior_demands"], beside=figure_file)
    history = _open_history(file, period=period, encoding=encoding, decimal=decimal, sheet=sheet, **history_flags)
    with progress_bar("replaying") as advance:
        result = planning.backtest(
            history, period, costs, fit_periods=fit_periods, drift=drift, seed=seed, jobs=jobs, progress=advance
        )
    described = _described(result)
    save_figure(backtest_figure(result.summary(), result.replay_periods), figure_file)
    write_text(summary_file, to_json(described, indent=1) + "\n")
    options.pass_on(file, result.notes, ())
    if as_json:
        print_json(described)
    else:
        _print_backtest(result, has_own_prices=bool(flags))
    note(f"Wrote {figure_file} and {summary_file}")
    if history.bad_rows:
        raise typer.Exit(1)


def _groups(result: "Backtest") -> dict[str, list["PolicySummary"]]:
    groups = {"all parts": result.summary()}
    if 0 < (result.past_demand > 0).sum() < len(result.names):
        groups["parts with past demand"] = result.summary(only_with_past_demand=True)
    return groups


def _described(result: "Backtest") -> dict[str, object]:
    """The result as JSON."""

    def plain(row: "PolicySummary") -> dict[str, object]:
        return {key: vars(value) if is_dataclass(value) else value for key, value in row.items()}

    return {
        "fit": asdict(result.fit),
        "catalogue": asdict(result.catalogue),
        "fit_periods": result.fit_periods,
        "replay_periods": result.replay_periods,
        "notes": result.notes,
        "ratio_within_the_fitted_periods": result.correction.ratio if result.correction else None,
        "groups": {name: [plain(row) for row in rows] for name, rows in _groups(result).items()},
    }


def _print_backtest(result: "Backtest", has_own_prices: bool) -> None:
    print(f"Fitted on {result.fit_periods} periods; replayed {result.replay_periods}. The last row is the plan.")
    if result.correction:
        print(f"Within the fitted periods, the plan cost {result.correction.ratio - 1:+.1%} against its promise.")
    print("Costs are means per part, with 95% intervals.")
    if not has_own_prices:
        print("They use the basic case's made-up prices.")
    for name, rows in _groups(result).items():
        header = [f"{name} ({rows[0]['parts']:,})", "promised", "realized", "miss", "saving over the formula"]
        print()
        print_table(header, map(_cells, rows))


def _cells(row: "PolicySummary") -> list[object]:
    promised = row["promised"]
    promise = row["promised_interval"] or ("" if promised is None else f"{promised:.4g}")
    miss = f"{row['realized'].mean / promised - 1:+.1%}" if promised and promised > 0 else ""
    return [row["policy"], promise, row["realized"], miss, row["saving"]]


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
