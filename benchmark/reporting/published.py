"""The published runs that come with the package, so that a card can show them beside a user's learner.

To renew a file, name the results to take them from, and then the file to write:

    python -m finalphase.benchmark.reporting.published full/results.json quick/results.json baselines.json
"""

import copy
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.scorecard import CLEAN, DIALLED_TASKS, TASKS, settings_of, undialled
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.grid import have_one_problem
from finalphase.benchmark.running.store import Result, join_results, name_of, read_results, with_failed, write_results
from finalphase.scoring.pricing import kits

DEFAULT_BASELINES = ("one-file-ppo", "ppo", "stock-ppo", "stock-dqn")  # those that a card shows

# What a card, its report and a comparison read of a run, of its score, and of that score's regret.
_OF_A_RUN = {
    *("key", "track", "problem_name", "problem", "agent", "seed", "settings", "episodes", "release", "build"),
    *("score", "first_order", "steps", "curve", "cpu_seconds", "learning_regret", "regret_shares"),
    *("rule", "unsupported", "error", "warning", "shared_episodes"),
}
_OF_A_SCORE = {"method", "gap", "gap_interval", "difference", "reference", "reference_cost", "seed", "regret"}
_OF_A_REGRET = set(kits.REGRET_PARTS)


@cache
def shipped_runs(practice: bool) -> tuple[Result, ...]:
    """All runs of a shipped file. It is read once, so they must not be changed."""
    file = Path(__file__).with_name("practice_yardsticks.json" if practice else "baselines.json")
    return tuple(with_failed(read_results(file)))


def published_runs(
    steps: int | None = None, practice: bool = False, *, tasks: Iterable[str] = (), dials: Iterable[str] = ()
) -> list[Result]:
    """The baselines' runs with a budget of ``steps``, or with any, and the yardsticks. Practice has only yardsticks.

    They are those on ``tasks`` and on the settings of ``dials``, or else those on the eleven tasks.
    """
    wanted = [*tasks, *(setting.task for setting in settings_of(dials))]
    runs = baselines_on(wanted or TASKS, shipped_runs(practice))
    return copy.deepcopy([run for run in runs if steps is None or is_within(run, steps)])


def is_within(run: Result, budget: int | None) -> bool:
    """Whether a run belongs on a card with this budget. A yardstick takes no steps, so it always does."""
    return bool(run["agent"] == YARDSTICK or run["settings"]["steps"] == budget)


def published_beside(given: Sequence[Result], practice: bool) -> list[Result]:
    """The published runs on the very problems of the given ones, but for those that the given ones replace."""
    tasks = {run["settings"]["task"] for run in given}
    run_on = {undialled(run["settings"]["task"]): run for run in given}
    learners = set(map(name_of, given))
    tasks_with_yardstick = {run["settings"]["task"] for run in given if run["agent"] == YARDSTICK}
    kept = []
    for run in baselines_on(tasks, shipped_runs(practice)):
        task = run["settings"]["task"]
        is_replaced = task in tasks_with_yardstick if run["agent"] == YARDSTICK else name_of(run) in learners
        if not is_replaced and have_one_problem(run_on[undialled(task)], run):
            kept.append(run)
    return kept


def baselines_on(tasks: Collection[str], runs: Collection[Result]) -> list[Result]:
    """The runs on these tasks, and their yardsticks. On dials, ``clean`` alone makes no baseline of a budget."""
    with_yardstick = set(map(undialled, tasks))
    telling = set(tasks)
    if telling & DIALLED_TASKS.keys():
        telling.discard(CLEAN)
    baselines = {(run["agent"], run["settings"]["steps"]) for run in runs if run["settings"]["task"] in telling}

    def is_wanted(run: Result) -> bool:
        if run["agent"] == YARDSTICK:
            return run["settings"]["task"] in with_yardstick
        return run["settings"]["task"] in tasks and (run["agent"], run["settings"]["steps"]) in baselines

    return list(filter(is_wanted, runs))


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
    """A run with only what a card, its report and a comparison need."""
    slim = _only(_OF_A_RUN, result) | {"staircase": None, "versions": {}}  # a results file must have these two
    if slim["score"]:
        slim["score"] = _only(_OF_A_SCORE, slim["score"])
        if slim["score"]["regret"]:
            slim["score"]["regret"] = _only(_OF_A_REGRET, slim["score"]["regret"])
    return slim


def _only(names: set[str], entries: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if name in names}


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    write_results(sys.argv[-1], baselines_among(join_results(sys.argv[1:-1])))
