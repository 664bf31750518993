"""The command that replays recorded demand."""

from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase import planning
from finalphase.cli import options
from finalphase.cli.history_options import HistoryFlags, with_history_flags
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.files import check_writable, to_json, write_text
from finalphase.support.pictures import save_figure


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
    from finalphase.planning.history.figure import backtest_figure

    for name in sorted(set(flags.changes) & {"demand_rate", "demand_rate_cv", "demand_size", "horizon"}):
        raise ValueError(f"--{name.replace('_', '-')} does not go with a backtest: the history gives it")
    costs, length = flags.single_part("a backtest"), history_flags.period
    figure_file, summary_file = out / "backtest.png", out / "backtest.json"
    check_writable(figure_file)
    options.refuse_overwrite(file, summary_file)
    history = history_flags.open(file, encoding=encoding, decimal=decimal, sheet=sheet)
    drift = history_flags.drift
    with progress_bar("replaying") as advance:
        result = planning.backtest(
            history, length, costs, fit_periods=fit_periods, drift=drift, seed=seed, jobs=jobs, progress=advance
        )
    groups = {"all parts": result.summary()}
    if 0 < (result.past_demand > 0).sum() < len(result.names):
        groups["parts with past demand"] = result.summary(only_with_past_demand=True)
    described = {
        "fit": asdict(result.fit),
        "catalogue": result.catalogue and asdict(result.catalogue),
        **{name: getattr(result, name) for name in ("fit_periods", "replay_periods", "notes")},
        "ratio_within_the_fitted_periods": result.correction and result.correction.ratio,
        "groups": {
            name: [{key: asdict(value) if is_dataclass(value) else value for key, value in row.items()} for row in rows]  # type: ignore[arg-type]
            for name, rows in groups.items()
        },
    }
    save_figure(backtest_figure(result), figure_file)
    write_text(summary_file, to_json(described, indent=1) + "\n")
    for remark in result.notes:
        note(f"note: {remark}")
    if as_json:
        print_json(described)
    else:
        print(f"Fitted on {result.fit_periods} periods; replayed {result.replay_periods}. The last row is the plan.")
        if result.correction:
            print(f"Within the fitted periods, the plan cost {result.correction.ratio - 1:+.1%} against its promise.")
        print("Costs are means per part, with 95% intervals.")
        if not flags:
            print("They use the basic case's made-up prices.")
        for name, rows in groups.items():
            _print_group(name, rows)
    note(f"Wrote {figure_file} and {summary_file}")
    if history.bad_rows:
        raise typer.Exit(1)


def _print_group(name: str, rows: list[dict[str, Any]]) -> None:
    print()
    header = [f"{name} ({rows[0]['parts']:,})", "promised", "corrected promise", "realized", "saving over the formula"]
    estimates = ("corrected_promise", "realized", "saving")
    print_table(
        header,
        [[row["policy"], row["promised"] and f"{row['promised']:.4g}", *map(row.get, estimates)] for row in rows],
    )
