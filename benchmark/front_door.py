"""From a learner to its card in one call: plan the runs, do them, and write the report."""

import inspect
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from finalphase.benchmark.experiments.learner_functions import Learn
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.scorecard import plan_scorecard
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.card_data import Baselines
from finalphase.benchmark.reporting.names import with_labels
from finalphase.benchmark.running.progress import status_printer
from finalphase.benchmark.running.runner import BenchOutcome, run_benchmark
from finalphase.benchmark.running.store import empty_measurement, read_results
from finalphase.support.files import StrPath

CARD_FOLDER = "finalphase-card"


def scorecard(
    learn: Learn | str | Sequence[Learn | str],
    *,
    tasks: Iterable[str] = (),
    dials: Iterable[str] = (),
    seeds: int | None = None,
    steps: int | None = None,
    options: Mapping[str, object] | None = None,
    quick: bool = False,
    practice: bool = False,
    out: StrPath = CARD_FOLDER,
    episodes: int | None = None,
    data: Sequence[StrPath] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    labels: Mapping[str, str] | None = None,
    baselines: Baselines = None,
) -> Card:
    """Run a learner on the scorecard's tasks, and set it beside the published baselines.

    Each run has a process of its own. Runs that ``out`` already holds are not done again. Progress goes to standard
    error. A run that fails is named there and on the card, and the others go on.

    Args:
        learn: a function ``learn(make_env, steps, seed)`` that returns an agent, or ``(agent, env)``. It may also be
            ``"module:callable"``, a built-in learner's name, or a list of any of these.
        tasks: names of tasks. By default, all eleven, unless there are ``dials``.
        dials: run each setting of these: ``"delay"``, ``"noise"``, ``"scale"``, ``"distractors"``, or ``"all"``.
        seeds: how many to run: 3 by default (5 for the built-in ``"ppo"``), or 1 with ``quick``.
        steps: each run's budget: 1,000,000 by default, or 100,000 with ``quick``.
        options: keywords for the learner. They are part of a run's key and of its label.
        quick: one seed and 100,000 steps.
        practice: the same tasks on other problems, for tuning.
        out: the folder for ``report.html``, the card and its curves as files, the results and the logs.
        episodes: for scores that are not exact. The published ones have the default.
        data: files or folders that the learner reads. They are hashed, and travel to a cluster's workers.
        jobs: how many runs go on at a time. By default, one on each core.
        scheduler: the address of a Dask scheduler to run on.
        labels: what to call learners in tables and figures, as in ``{"learn": "Ours"}``. No run is done again for it.
        baselines: the names of the published baselines to show, or ``"all"``. By default, at most four.

    Example:
        ```python
        card = finalphase.scorecard(learn, tasks=["short"], seeds=3, steps=50_000, options={"rate": 3e-4})
        print(card)
        ```
    """
    from finalphase.benchmark.reporting.report import write_report  # Matplotlib is slow to import

    learners = _listed(learn)
    if not learners:
        raise ValueError("a scorecard needs at least one learner")
    runs = plan_scorecard(
        learners,
        [tasks] if isinstance(tasks, str) else tasks,
        seeds,
        steps=steps,
        episodes=episodes,
        data=data,
        options=options,
        quick=quick,
        practice=practice,
        dials=dials,
    )
    for learner in filter(callable, learners):
        _check_call(learner, options or {})
    check_names(runs, labels, baselines)
    results = with_labels(run_with_progress(runs, out, jobs, scheduler).results, labels)
    write_report(results, out, baselines=baselines)
    card = Card(results, baselines=baselines)
    for warning in card.warnings:
        warnings.warn(warning, stacklevel=2)
    return card


def check_names(runs: Sequence[Run], labels: Mapping[str, str] | None, baselines: Baselines) -> None:
    """Refuse before the runs a label or a baseline that their card would refuse after them."""
    if labels is not None or baselines is not None:
        Card([{**run.to_dict(), **empty_measurement()} for run in runs], labels=labels, baselines=baselines)


def run_with_progress(runs: Sequence[Run], folder: StrPath, jobs: int | None, scheduler: str | None) -> BenchOutcome:
    """`run_benchmark`, with its progress, each failure as it happens and a last count on standard error."""
    left_out = _reported_but_not_planned(runs, folder)
    if left_out:
        print(
            f"note: the report in {folder} will be replaced, and {left_out:,} of its runs are not in the new one. "
            f"They stay stored in {Path(folder, 'runs')}. To keep both reports, choose another folder",
            file=sys.stderr,
        )
    with status_printer() as show:
        outcome = run_benchmark(runs, folder, jobs=jobs, scheduler=scheduler, status=show)
    done = len(outcome.results) - outcome.reused
    print(f"{done:,} runs done, {outcome.reused:,} already stored, {len(outcome.failures):,} failed", file=sys.stderr)
    return outcome


def _reported_but_not_planned(runs: Sequence[Run], folder: StrPath) -> int:
    """How many finished runs the folder's present report has, besides these."""
    try:
        reported = read_results(Path(folder, "results.json"))
    except (OSError, ValueError):
        return 0
    tracks = {run.track for run in runs}  # a folder of the other track is refused, and so nothing is replaced
    return len({run["key"] for run in reported if run["track"] in tracks} - {run.key for run in runs})


def _listed(learn: Learn | str | Sequence[Learn | str]) -> list[Learn | str]:
    if isinstance(learn, str) or not isinstance(learn, Sequence):
        return [learn]
    return list(learn)


def _check_call(learn: Learn, options: Mapping[str, object]) -> None:
    """Refuse at once a call that would fail in every run."""
    signature = inspect.signature(learn)
    checkpoint = {"checkpoint": None} if "checkpoint" in signature.parameters else {}
    try:
        signature.bind("make_env", "steps", "seed", **checkpoint, **options)
    except TypeError as error:
        call = ", ".join(["make_env", "steps", "seed", *(f"{name}=..." for name in options)])
        raise ValueError(f"the learner cannot be called as learn({call}): {error}") from None
