"""The command that replays recorded demand."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from finalphase import planning
from finalphase.cli import options
from finalphase.cli.history_options import HistoryFlags, with_history_flags
from finalphase.cli.options import Json, ProblemFlags, spelled, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.planning.history.backtesting import Backtest, Estimate, PolicySummary
from finalphase.planning.tables.sheets import check_replaceable
from finalphase.support.files import save_figure, to_json, write_text

_GIVEN_BY_THE_HISTORY = ("demand_rate", "demand_rate_cv", "demand_size", "horizon")


@with_history_flags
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
    from finalphase.planning.history.figure import backtest_figure  # Matplotlib is slow to import

    for name in _GIVEN_BY_THE_HISTORY:
        if name in flags.changes:
            raise ValueError(f"{spelled(name)} does not go with a backtest: the history gives it")
    costs = flags.single_part("a backtest")
    period = history_flags.period
    figure_file = out / "backtest.png"
    summary_file = out / "backtest.json"
    check_replaceable(summary_file, ["fit", "prior_demands"], beside=figure_file)
    history = history_flags.open(file, encoding=encoding, decimal=decimal, sheet=sheet)
    drift = history_flags.drift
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
        _print_result(result, has_own_prices=bool(flags))
    note(f"Wrote {figure_file} and {summary_file}")
    if history.bad_rows:
        raise typer.Exit(1)


def _groups(result: Backtest) -> dict[str, list[PolicySummary]]:
    groups = {"all parts": result.summary()}
    if 0 < (result.past_demand > 0).sum() < len(result.names):
        groups["parts with past demand"] = result.summary(only_with_past_demand=True)
    return groups


def _described(result: Backtest) -> dict[str, object]:
    """The result as JSON."""

    def plain(row: PolicySummary) -> dict[str, object]:
        return {key: asdict(value) if isinstance(value, Estimate) else value for key, value in row.items()}

    return {
        "fit": asdict(result.fit),
        "catalogue": asdict(result.catalogue),
        "fit_periods": result.fit_periods,
        "replay_periods": result.replay_periods,
        "notes": result.notes,
        "ratio_within_the_fitted_periods": result.correction.ratio if result.correction else None,
        "groups": {name: [plain(row) for row in rows] for name, rows in _groups(result).items()},
    }


def _print_result(result: Backtest, has_own_prices: bool) -> None:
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


def _cells(row: PolicySummary) -> list[object]:
    promised = row["promised"]
    promise = row["promised_interval"] or ("" if promised is None else f"{promised:.4g}")
    miss = f"{row['realized'].mean / promised - 1:+.1%}" if promised and promised > 0 else ""
    return [row["policy"], promise, row["realized"], miss, row["saving"]]
