"""The command compare: whether one learner is better than another."""

from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.runs import MODEL_FREE_STEPS
from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.comparison import Comparison
from finalphase.benchmark.reporting.files import write_files
from finalphase.benchmark.reporting.published import published_runs
from finalphase.benchmark.reporting.tables import as_csv
from finalphase.benchmark.running.store import CARD_FOLDER, RESULTS_FILE, Result, join_results
from finalphase.cli import bench_options, options
from finalphase.cli.output import note, print_json
from finalphase.support.files import to_json

_RESULTS_HELP = (
    "A card's folder or its results.json; repeat it to join several. "
    "Default: finalphase-card, or else only the published baselines."
)


def compare(
    first: Annotated[str, typer.Argument(help="A learner's name or label. A published baseline will do.")],
    second: Annotated[str, typer.Argument(help="The learner to compare it with.")],
    folders: Annotated[list[Path] | None, typer.Argument(help="Further results to join, as in jobs/*.")] = None,
    results: Annotated[list[Path] | None, typer.Option(help=_RESULTS_HELP)] = None,
    task: bench_options.Tasks = None,
    label: bench_options.Labels = None,
    out: Annotated[Path | None, typer.Option(help="A folder for comparison.csv, .json, .tex and .pdf.")] = None,
    as_json: options.Json = False,
    dial: bench_options.Dials = None,
) -> None:
    """Say whether the first learner is better than the second, from stored results of the scorecard."""
    tasks = bench_options.split_commas(task)
    dials = bench_options.split_commas(dial)
    files = [*(results or ()), *(folders or ())]
    runs = join_results(files) if files else _usual_results(tasks, dials)
    comparison = Card(runs, labels=bench_options.labels_in(label)).compare(first, second, tasks, dials=dials)
    if out is not None:
        _write(comparison, out)
    if as_json:
        print_json(comparison.rows())
    else:
        print(comparison)


def _usual_results(tasks: list[str], dials: list[str]) -> list[Result]:
    file = Path(CARD_FOLDER, RESULTS_FILE)
    if file.exists():
        note(f"note: reading {file}")
        return join_results([file])
    note(f"note: there is no {file} and no --results, so only the published baselines are known")
    return published_runs(MODEL_FREE_STEPS, tasks=[*TASKS, *tasks], dials=dials)


def _write(comparison: Comparison, out: Path) -> None:
    from finalphase.benchmark.reporting.drawing import pdf  # Matplotlib is slow to import

    contents: dict[str, str | bytes] = {
        "comparison.csv": as_csv(comparison.rows()),
        "comparison.json": to_json(comparison.rows(), indent=2) + "\n",
        "comparison.tex": comparison.latex(),
        "comparison.pdf": pdf(comparison.figure()),
    }
    write_files(out, contents)
    note(f"Wrote {', '.join(contents)} to {out}")
