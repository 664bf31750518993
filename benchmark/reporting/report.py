"""Writing the results of a benchmark: JSON, CSV, one self-contained page and, for the scorecard, the card's files."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from finalphase.benchmark.reporting.card import Baselines, Card
from finalphase.benchmark.reporting.files import keep_copies, write_files
from finalphase.benchmark.reporting.grid import Grid
from finalphase.benchmark.reporting.names import label_of, options_of, task_of, with_distinct_problem_names
from finalphase.benchmark.reporting.page import page_of
from finalphase.benchmark.reporting.tables import as_csv
from finalphase.benchmark.running.store import (
    CARD_FILES,
    RESULTS_FILE,
    Result,
    check_report_folder,
    read_results,
    with_failed,
    write_results,
)
from finalphase.envs.part.records import COST_KINDS
from finalphase.scoring.pricing.parts import REGRET_PARTS
from finalphase.support.files import StrPath, picture, to_json

_SCORE_COLUMNS = ("method", "cost", "stderr", "reference", "reference_cost", "difference", "gap")
_LAST_COLUMNS = ("label", "option", "error", "warning", "folder")


def write_report(results: Sequence[Result], folder: StrPath, *, baselines: Baselines = None) -> Card | None:
    """Write ``results.json``, ``results.csv`` and ``report.html``. If one cannot be written, none is.

    Runs of the scorecard also give ``card.csv``, ``card.tex``, ``card.pdf``, ``curves.csv`` and ``curves.pdf``, and
    ``sweep.pdf`` if a learner's runs differ in an option. Their card is returned.

    Args:
        results: runs of one track.
        folder: where the files go. Any earlier one that could not be made again is first copied to ``replaced`` there.
        baselines: the published baselines that a card shows, as for `Card`.
    """
    folder = Path(folder)
    stored = with_failed(results)
    check_report_folder(folder, [run["track"] for run in stored])
    runs = with_distinct_problem_names(stored)
    suites = Grid(run for run in runs if not task_of(run))
    card = Card(runs, baselines=baselines) if any(map(task_of, runs)) else None
    if card is None and baselines:
        raise ValueError("baselines are shown on a card, and none of these runs is of the scorecard")

    contents: dict[str, str | bytes] = {"results.csv": results_csv(runs, folder)}
    figures = {}
    if card is not None:
        contents["card.csv"] = as_csv(card.rows())
        contents["curves.csv"] = as_csv(card.curve_rows())
        contents["card.tex"] = card.latex()
        figures = {"card": card.figure(), "curves": card.curves_figure()}
        if card.sweep.panels:
            figures["sweep"] = card.sweep_figure()
    for name, figure in figures.items():
        contents[f"{name}.pdf"] = picture(figure, "pdf")
        figure.set_layout_engine(None)  # the page shows it as it is now laid out
    contents["report.html"] = page_of(runs, card, figures, suites)

    outdated = [name for name in CARD_FILES if name not in contents]
    write_files(folder, contents, outdated=outdated, first_step=partial(_replace_results, folder, stored))
    return card


def results_csv(runs: Sequence[Result], folder: Path) -> str:
    """The ``results.csv`` of a folder, with a line for each run."""
    return as_csv([_row_of(run, folder) for run in runs], _LAST_COLUMNS)


def _replace_results(folder: Path, runs: Sequence[Result]) -> None:
    """The folder's results are copied aside, unless each of its runs is among these or has its own folder there."""
    earlier = with_failed(read_results(folder)) if (folder / RESULTS_FILE).is_file() else []
    staying = set(map(_outcome_of, runs))
    if not all(_outcome_of(run) in staying or _is_stored_below(folder, run) for run in earlier):
        place = keep_copies(folder, [RESULTS_FILE])
        if any(run.get("folder") for run in earlier):
            write_results(place / RESULTS_FILE, earlier)  # the paths of their folders start from the file
    write_results(folder / RESULTS_FILE, runs)


def _outcome_of(run: Result) -> tuple[object, ...]:
    return run["key"], run["seed"], run["score"] and run["score"]["difference"], run.get("error")


def _is_stored_below(folder: Path, run: Result) -> bool:
    result = Path(run.get("folder") or "", "result.json")
    return result.is_relative_to(folder.resolve()) and result.is_file()


def _row_of(run: Result, folder: Path) -> dict[str, Any]:
    score = run["score"] or {}
    regret = score.get("regret") or {}
    costs = score.get("cost_by_kind", {})
    low, high = score.get("gap_interval") or (None, None)

    row = {"problem": run["problem_name"], "agent": run["agent"], "seed": run["seed"]}
    row.update({name: score.get(name) for name in _SCORE_COLUMNS})
    row.update(gap_low=low, gap_high=high, first_order=run["first_order"])
    row.update({f"regret_{part}": regret.get(part) for part in REGRET_PARTS})
    row.update({f"{kind}_cost": costs.get(kind) for kind in COST_KINDS})
    row.update({name: score.get(name) for name in ("fill_rate", "parts_scrapped")})
    row.update({name: run.get(name) for name in ("cpu_seconds", "key", "track", "steps")})
    row.update({name: run[name] for name in ("unsupported", "error", "warning") if name in run})
    if run.get("learning_regret"):
        row["learning_gap"] = run["learning_regret"]["gap"]
    row["regret_kit_decisions"] = regret.get("kit_decisions")
    row.update({f"{kind}_cost": cost for kind, cost in costs.items()})  # kits have further kinds
    for name, test_set in run.get("test_sets", {}).items():
        row.update({f"{name}_{figure}": test_set[figure] for figure in ("median", "percentile_95", "worst")})
    row.update({name: run["settings"][name] for name in ("dial", "setting") if name in run["settings"]})
    row["label"] = label_of(run)
    if options_of(run):
        row["options"] = to_json(options_of(run))
        row.update({f"option_{name}": value for name, value in options_of(run).items()})
    if run.get("folder") and Path(run["folder"]).drive == folder.resolve().drive:
        row["folder"] = Path(os.path.relpath(run["folder"], folder.resolve())).as_posix()
    return row
