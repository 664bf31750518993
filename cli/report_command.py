"""The command report, and how every command that has results shows them."""

from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.tracks import MODEL_AWARE
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.card_tables import TEXT_KEY, text_table
from finalphase.benchmark.reporting.names import with_distinct_problem_names, with_labels
from finalphase.benchmark.reporting.summary import (
    Cell,
    by_problem_and_agent,
    coverages_text,
    excess_text,
    interval_text,
    label_of,
    task_of,
    warning_texts,
)
from finalphase.benchmark.running.store import Results, join_results, with_failed
from finalphase.cli import bench_options, options
from finalphase.cli.output import note, print_json, print_table


def report(
    files: Annotated[list[Path], typer.Argument(help="results.json files of earlier benchmarks.")],
    out: bench_options.Out = None,
    as_json: options.Json = False,
    label: bench_options.Labels = None,
    baselines: bench_options.Baselines = None,
) -> None:
    """Build one report from stored results."""
    results = with_labels(join_results(files), bench_options.labels_in(label))
    shown = bench_options.baselines_in(baselines)
    tracks = [run["track"] for run in with_failed(results)] or [MODEL_AWARE]
    out = out or bench_options.default_out(tracks[0])
    if len(files) > 1:
        for file in files:
            options.refuse_overwrite(file, out / "results.json")
    write_and_tell(results, out, shown)
    if as_json:
        print_json(results)
    else:
        print_results(results, shown)


def write_and_tell(results: Results, out: Path, baselines: list[str] | None = None) -> None:
    """Write the report, pass on the runs' warnings, and name the files."""
    from finalphase.benchmark.reporting.report import CARD_FILES, write_report  # Matplotlib is slow to import

    write_report(results, out, baselines=baselines)
    for warning in warning_texts(results):
        note(f"warning: {warning}")
    card_files = CARD_FILES if any(map(task_of, with_failed(results))) else ()
    note(f"Wrote {', '.join(['report.html', *card_files, 'results.csv'])} and results.json to {out}")


def print_results(results: Results, baselines: list[str] | None = None) -> None:
    """Print the card, if some runs are of the scorecard, and a line for each agent on any other problem."""
    runs = with_distinct_problem_names(with_failed(results))
    if any(map(task_of, runs)):
        card = Card(runs, baselines=baselines)
        print(text_table(card))
        for sentence in (TEXT_KEY, *card.notes()):
            note(f"note: {sentence}")
    grouped = by_problem_and_agent(run for run in runs if not task_of(run))
    if grouped:
        lines = [_line(Cell(seeds)) for agents in grouped.values() for seeds in agents.values()]
        header = ["problem", "agent", "runs", "median gap", "interval", "coverage", "worst", "method", "against"]
        print_table(header, lines)


def _line(cell: Cell) -> list[str]:
    line = [cell.runs[0]["problem_name"], label_of(cell.runs[0]), str(len(cell.runs)), cell.text]
    line += [interval_text(cell.summary, "{}% to {}%"), coverages_text([cell.summary])]
    if not cell.scored:
        return [*line, "", "", ""]
    worst = max((run["score"] for run in cell.scored), key=lambda score: score["difference"])
    return [*line, excess_text(worst["gap"], worst["difference"]), worst["method"], worst["reference"]]
