"""Writing the results of a benchmark: JSON, CSV, one self-contained page and, for the scorecard, the card's files."""

from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import jinja2

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.card_data import Baselines
from finalphase.benchmark.reporting.card_figures import task_figure
from finalphase.benchmark.reporting.card_words import hardest_text, question_of
from finalphase.benchmark.reporting.csv_files import as_csv, row_of
from finalphase.benchmark.reporting.curves import curve_rows
from finalphase.benchmark.reporting.files import pdf, written_together
from finalphase.benchmark.reporting.names import with_distinct_problem_names
from finalphase.benchmark.reporting.sections import Picture, opening_pictures, sections_of
from finalphase.benchmark.reporting.summary import (
    by_problem_and_agent,
    coverage_text,
    excess_text,
    label_of,
    median_excess,
    run_text,
    task_of,
    warning_texts,
)
from finalphase.benchmark.running.store import (
    Result,
    check_one_track,
    has_failed,
    read_results,
    with_failed,
    write_results,
)
from finalphase.support.files import StrPath

REPORT_FILES = ("results.json", "results.csv", "report.html")
CARD_FILES = ("card.csv", "card.tex", "card.pdf", "curves.csv", "curves.pdf")


def write_report(results: Sequence[Result], folder: StrPath, *, baselines: Baselines = None) -> None:
    """Write ``results.json``, ``results.csv`` and ``report.html``. If one cannot be written, none is.

    Runs of the scorecard also give ``card.csv``, ``card.tex``, ``card.pdf``, ``curves.csv`` and ``curves.pdf``.

    Args:
        results: runs of one track.
        folder: where the files go, in the place of an earlier report's.
        baselines: the published baselines that a card shows, as for `Card`.
    """
    folder = Path(folder)
    stored = [{"track": MODEL_AWARE, **result} for result in with_failed(results)]
    check_one_track([run["track"] for run in stored], folder)
    runs = with_distinct_problem_names(stored)
    card = Card(runs, baselines=baselines) if any(map(task_of, runs)) else None
    if card is None and baselines:
        raise ValueError("baselines are shown on a card, and none of these runs is of the scorecard")

    contents: dict[str, str | bytes] = {
        "report.html": _page(runs, card),
        "results.csv": as_csv([row_of(run) for run in runs]),
    }
    if card is not None:
        contents.update(_card_files(card))
    outdated = CARD_FILES if card is None and _holds_a_card(folder) else ()
    with written_together(folder, contents):
        write_results(folder / "results.json", stored)
    for name in outdated:
        (folder / name).unlink(missing_ok=True)


def _card_files(card: Card) -> dict[str, str | bytes]:
    return {
        "card.csv": as_csv(card.rows()),
        "card.tex": card.latex(),
        "card.pdf": pdf(card.figure()),
        "curves.csv": as_csv(curve_rows(card)),
        "curves.pdf": pdf(card.curves_figure()),
    }


def _holds_a_card(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return any(map(task_of, with_failed(read_results(folder / "results.json"))))
    return False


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
        coverage_text=coverage_text,
        excess_text=excess_text,
        hardest_text=hardest_text,
        label_of=label_of,
        median_excess=median_excess,
        question_of=question_of,
        run_text=run_text,
    )
    return environment.get_template("report.jinja")
