"""The published runs that come with the package, so that a card can show them beside a user's learner.

To renew a file, name the results to take them from, and then the file to write:

    python -m finalphase.benchmark.reporting.published full/results.json quick/results.json baselines.json
"""

import sys
from importlib.resources import as_file, files

import numpy as np

from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.running.store import Result, join_results, read_results, with_failed, write_results

PUBLISHED = "baselines.json"
PRACTICE_YARDSTICKS = "practice_yardsticks.json"


def published_runs(steps: int | None = None, practice: bool = False) -> list[Result]:
    """The baselines' runs with a budget of ``steps``, or with any, and the yardsticks. Practice has only yardsticks."""
    with as_file(files(__package__).joinpath(PRACTICE_YARDSTICKS if practice else PUBLISHED)) as file:
        runs = with_failed(read_results(file))
    return [run for run in runs if run["agent"] == YARDSTICK or steps in (None, run["settings"]["steps"])]


def baselines_among(results: list[Result]) -> list[Result]:
    """What is shipped of some results: the built-in learners as they are, and one yardstick for each task."""
    kept = []
    tasks_with_yardstick = set()
    for run in with_failed(results):
        settings = run["settings"]
        if run["agent"] not in AGENTS[MODEL_FREE] or "task" not in settings or "options" in settings:
            continue
        if run["agent"] == YARDSTICK:
            if settings["task"] in tasks_with_yardstick:
                continue
            tasks_with_yardstick.add(settings["task"])
        kept.append(slimmed(run))
    return kept


def slimmed(result: Result) -> Result:
    """A run without the tables that the card does not show."""
    slim = {name: value for name, value in result.items() if name != "test_sets"}
    slim.update(staircase=None, reference_staircase=None, versions={})
    if result["score"] and result["score"]["regret"]:
        totals = {part: value for part, value in result["score"]["regret"].items() if np.isscalar(value)}
        slim["score"] = {**result["score"], "regret": totals}
    return slim


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    write_results(sys.argv[-1], baselines_among(join_results(sys.argv[1:-1])))
