"""From a learner to its card in one call: plan the runs, do them, and write the report."""

import importlib
import warnings
from collections.abc import Iterable, Mapping, Sequence

from finalphase import benchmark
from finalphase.benchmark.experiments.scorecard import plan_scorecard
from finalphase.benchmark.experiments.user_code import Learn
from finalphase.benchmark.reporting.card import Baselines, Card
from finalphase.benchmark.reporting.names import with_labels
from finalphase.benchmark.running.runner import run_benchmark
from finalphase.benchmark.running.store import CARD_FOLDER, empty_measurement
from finalphase.support.files import StrPath

_FOR_THE_REPORT = (
    "finalphase.benchmark.reporting.report",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "jinja2",
    "pylatexenc.latexencode",
)


def scorecard(
    learn: Learn | str | Sequence[Learn | str],
    *,
    tasks: Iterable[str] = (),
    dials: Iterable[str] = (),
    seeds: int | Iterable[int] | None = None,
    steps: int | None = None,
    options: Mapping[str, object] | None = None,
    sweep: Mapping[str, Iterable[object]] | None = None,
    quick: bool = False,
    practice: bool = False,
    out: StrPath = CARD_FOLDER,
    resume: bool = False,
    debug: bool = False,
    episodes: int | None = None,
    data: Sequence[StrPath] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    labels: Mapping[str, str] | None = None,
    baselines: Baselines = None,
) -> Card:
    """Run a learner on the scorecard's tasks, and set it beside the published baselines.

    A function runs in this process, one run after another, and a name runs in fresh processes. Progress goes to
    standard error. A run that fails is named there and on the card, and the others go on.

    Args:
        learn: a function ``learn(make_env, steps, seed)`` that returns an agent, or ``(agent, env)``. It may also be
            ``"module:callable"``, a built-in learner's name, or a list of any of these.
        tasks: names of tasks. By default, all eleven, unless there are ``dials``.
        dials: run each setting of these: ``"delay"``, ``"noise"``, ``"scale"``, ``"distractors"``, or ``"all"``.
        seeds: how many to run: 4 by default, or 1 with ``quick``. A list gives the seeds themselves.
        steps: each run's budget: 1,000,000 by default, or 100,000 with ``quick``.
        options: keywords for the learner. They are part of its name on the card.
        sweep: a list of values for each of some more keywords. The learner runs with every combination.
        quick: one seed and 100,000 steps.
        practice: the same tasks on other problems, for tuning.
        out: the folder for ``report.html``, the card and its curves as files, the results and a folder for each run.
        resume: keep the runs that the newest call with this learner finished, and do only the others.
        debug: do every run in this process, and let its exceptions through.
        episodes: for scores that are not exact. The published ones have the default.
        data: files or folders that the learner reads. They are hashed, and travel to a cluster's workers.
        jobs: how many runs go on at a time. Above 1, a function runs in fresh processes too. By default, names
            run on every core.
        scheduler: the address of a Dask scheduler to run on.
        labels: what to call learners in tables and figures, as in ``{"learn": "Ours"}``. No run is done again for it.
        baselines: the names of the published baselines to show, or ``"all"``. By default, at most four.

    Example:
        ```python
        card = finalphase.scorecard(learn, tasks=["short"], seeds=3, steps=50_000, options={"rate": 3e-4})
        print(card)
        ```
    """
    learners = [learn] if isinstance(learn, str) or not isinstance(learn, Sequence) else list(learn)
    if not learners:
        raise ValueError("a scorecard needs at least one learner")
    runs = plan_scorecard(
        learners,
        tasks,
        seeds,
        steps=steps,
        episodes=episodes,
        data=data,
        options=options,
        quick=quick,
        practice=practice,
        dials=dials,
        sweep=sweep,
    )
    if labels is not None or baselines is not None:  # refuse now what the card would refuse after the runs
        Card([{**run.to_dict(), **empty_measurement()} for run in runs], labels=labels, baselines=baselines)
    outcome = run_benchmark(
        runs, out, resume=resume, debug=debug, jobs=jobs, scheduler=scheduler, progress=_import_while_waiting
    )
    card = benchmark.write_report(with_labels(outcome.results, labels), out, baselines=baselines)
    assert card is not None
    for warning in card.warnings:
        warnings.warn(warning, stacklevel=2)
    return card


def _import_while_waiting(done: int, total: int) -> None:
    """What a report needs is slow to import, and a core is idle while the first runs start."""
    for module in _FOR_THE_REPORT:
        importlib.import_module(module)
