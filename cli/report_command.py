"""The command report, and how every command that has results shows them."""

from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.tracks import MODEL_AWARE
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.grid import Grid, messages_by_kind, warning_line
from finalphase.benchmark.reporting.names import task_of, with_distinct_problem_names, with_labels
from finalphase.benchmark.running.store import Results, join_results, with_failed
from finalphase.cli import bench_options, options
from finalphase.cli.output import note, print_json


def report(
    files: Annotated[list[Path], typer.Argument(help="Folders of earlier commands, or their results.json files.")],
    out: bench_options.Out = None,
    as_json: options.Json = False,
    label: bench_options.Labels = None,
    baselines: bench_options.Baselines = None,
) -> None:
    """Build one report from stored results."""
    results = with_labels(join_results(files), bench_options.labels_in(label))
    tracks = [run["track"] for run in with_failed(results)] or [MODEL_AWARE]
    out = out or bench_options.default_out(tracks[0])
    show_results(results, out, bench_options.baselines_in(baselines), print_tables=not as_json)
    if as_json:
        print_json(results)


def show_results(
    results: Results, out: Path, baselines: list[str] | None = None, print_tables: bool = True
) -> Card | None:
    """Write the report, and print its table with a line that explains it. A last line has any warning, and the page."""
    from finalphase.benchmark.reporting.report import write_report  # Matplotlib is slow to import

    card = write_report(results, out, baselines=baselines)
    runs = with_distinct_problem_names(with_failed(results))
    if print_tables:
        suites = Grid(run for run in runs if not task_of(run))
        if suites.runs:
            print(suites.summary_table().text(naming=2), flush=True)
        if card is not None:
            print_card(card)
    print_last_line(messages_by_kind(runs, "warning"), out)
    return card


def print_card(card: Card) -> None:
    """The card's table, and a line that explains it."""
    print(f"{card.table().text()}\n\n{card.key()}", flush=True)


def print_last_line(warnings: list[str], out: Path) -> None:
    """Any warnings, and where the page is."""
    note(" ".join([*warning_line(warnings), f"Wrote {out / 'report.html'} and its files."]))
