"""Writing the results of a benchmark: JSON, CSV, one self-contained page and, for the scorecard, the card's files."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.card import Card, task_of
from finalphase.benchmark.reporting.card_figures import task_figure
from finalphase.benchmark.reporting.csv_files import row_of, write_rows
from finalphase.benchmark.reporting.sections import Picture, opening_pictures, sections_of
from finalphase.benchmark.reporting.summary import (
    by_problem_and_agent,
    excess_text,
    label_of,
    median_excess,
    run_text,
    warning_texts,
)
from finalphase.benchmark.running.store import Result, check_one_track, has_failed, with_failed, write_results
from finalphase.support.files import StrPath, atomic, write_text

REPORT_FILES = ("results.json", "results.csv", "report.html")
CARD_FILES = ("card.csv", "card.tex", "card.pdf")


def write_report(results: Sequence[Result], folder: StrPath) -> None:
    """Write ``results.json``, ``results.csv`` and ``report.html`` into ``folder``. All results are of one track.

    Runs of the scorecard also give ``card.csv``, ``card.tex`` and ``card.pdf``.
    """
    folder = Path(folder)
    runs = [{"track": MODEL_AWARE, **result} for result in with_failed(results)]
    # These three refuse runs that do not belong together, before anything is written.
    check_one_track([run["track"] for run in runs], folder)
    by_problem_and_agent(runs)
    card = Card(runs) if any(map(task_of, runs)) else None

    write_results(folder / "results.json", runs)
    write_rows(folder / "results.csv", [row_of(run) for run in runs])
    if card is not None:
        _write_card(card, folder)
    write_text(folder / "report.html", _page(runs, card))


def _write_card(card: Card, folder: Path) -> None:
    write_rows(folder / "card.csv", card.rows())
    write_text(folder / "card.tex", card.latex())
    # Many publishers refuse Matplotlib's usual Type 3 fonts, and take these TrueType ones.
    with matplotlib.rc_context({"pdf.fonttype": 42}), atomic(folder / "card.pdf") as stream:
        card.figure().savefig(stream, format="pdf", metadata={"CreationDate": None})


def _page(runs: Sequence[Result], card: Card | None) -> str:
    on_suites = [run for run in runs if not task_of(run)]
    grouped = by_problem_and_agent(on_suites)
    budgets = {run["settings"].get("steps") for run in on_suites if run["track"] == MODEL_FREE}
    versions = {f"{name} {number}" for run in runs for name, number in run["versions"].items()}
    return _template().render(
        track=runs[0]["track"] if runs else MODEL_AWARE,
        failures=list(filter(has_failed, runs)),
        warnings=warning_texts(runs),
        card=card,
        card_picture=card and Picture.of("Each learner's gap on each task, beside the yardstick", card.figure()),
        task_pictures=_task_pictures(card) if card else {},
        run_count=len(on_suites),
        budgets=sorted(filter(None, budgets)),
        opening=opening_pictures(grouped),
        sections=sections_of(grouped),
        versions=sorted(versions),
    )


def _task_pictures(card: Card) -> dict[str, Picture]:
    tasks = [task for task in card.tasks if any(card.cell(task, learner).scored for learner in card.learners)]
    return {task: Picture.of(f"The runs on {task}", task_figure(card, task)) for task in tasks}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["commas"] = "{:,}".format
    environment.globals.update(
        TASKS=TASKS,
        YARDSTICK=YARDSTICK,
        excess_text=excess_text,
        label_of=label_of,
        median_excess=median_excess,
        run_text=run_text,
    )
    return environment.get_template("report.jinja")
