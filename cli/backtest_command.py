"""The command that replays recorded demand."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from finalphase import planning
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.files import check_writable, to_json, write_text
from finalphase.support.pictures import save_figure

if TYPE_CHECKING:
    from finalphase.planning.history.replay import Estimate


@with_problem_flags
def backtest(
    flags: ProblemFlags,
    file: Annotated[Path, typer.Argument(help="A history: a row for each part, and a column for each period.")],
    period: options.Period = None,
    fit_periods: Annotated[int | None, typer.Option(help="The first periods, to fit on. Default: half.")] = None,
    drift: options.Drift = None,
    out: Annotated[Path, typer.Option(help="The folder for the figure and the summary.")] = Path("finalphase-backtest"),
    seed: Annotated[int, typer.Option(help="Fixes the times of demands within their periods.")] = 0,
    jobs: options.Jobs = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Fit on a history's first periods, replay the rest, and compare promised with realized cost."""
    from finalphase.planning.history.figure import backtest_figure

    for name in sorted(set(flags.changes) & {"demand_rate", "demand_rate_cv", "horizon"}):
        raise ValueError(f"--{name.replace('_', '-')} does not go with a backtest: the history gives it")
    costs, length = flags.single_part("a backtest"), options.period_length(period)
    figure_file, summary_file = out / "backtest.png", out / "backtest.json"
    check_writable(figure_file)
    options.refuse_overwrite(file, summary_file)
    history = options.open_history(file, encoding, decimal, sheet)
    with progress_bar("replaying") as advance:
        result = planning.backtest(
            history, length, costs, fit_periods=fit_periods, drift=drift, seed=seed, jobs=jobs, progress=advance
        )
    groups = {"all parts": result.summary()}
    if 0 < (result.past_demand > 0).sum() < len(result.names):
        groups["parts with past demand"] = result.summary(only_with_past_demand=True)
    described = {
        "fit": asdict(result.fit),
        **{name: getattr(result, name) for name in ("fit_periods", "replay_periods", "notes")},
        "groups": {
            name: [{**row, "realized": asdict(row["realized"]), "saving": asdict(row["saving"])} for row in rows]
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
        print(
            f"Fitted on {result.fit_periods} periods, drift {result.fit.drift:.2f}; replayed {result.replay_periods}."
        )
        print(
            "Costs are means per part, with 95% intervals." + " They use the basic case's made-up prices." * (not flags)
        )
        for name, rows in groups.items():
            _print_group(name, rows)
    note(f"Wrote {figure_file} and {summary_file}")
    if history.bad_rows:
        raise typer.Exit(1)


def _print_group(name: str, rows: list[dict[str, Any]]) -> None:
    print()
    print_table(
        [f"{name} ({rows[0]['parts']:,})", "promised", "realized", "saving over the formula"],
        [
            [row["policy"], row["promised"] and f"{row['promised']:.4g}", _text(row["realized"]), _text(row["saving"])]
            for row in rows
        ],
    )


def _text(estimate: "Estimate") -> str:
    interval = "" if estimate.low in (None, estimate.mean) else f" ({estimate.low:.4g} to {estimate.high:.4g})"
    return f"{estimate.mean:.4g}{interval}"
