"""The speed of the scorecard, with `one-file-ppo` as the learner."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from finalphase.agents.isolation import one_thread
from finalphase.agents.model_free.settings import ONE_FILE_PPO
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.scorecard import plan_scorecard
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.running.store import read_results
from finalphase.benchmark.speed.timing import Measurement, process_seconds
from finalphase.scoring.pricing.samples import reference_for

_PEER = "stock-ppo"
_TASK = "late-rewards"
_CORES = 2
_CARD_RATIO = 1.4
_RUN_RATIO = 1.25
_WARM_UP_STEPS = 4_096


def quick_card() -> Iterator[Measurement]:
    """Two quick cards, and the scoring of a run on the task where that is slowest, each beside its training."""
    # A first pass compiles what an install compiles only once.
    for run in plan_scorecard([ONE_FILE_PPO], seeds=1, steps=_WARM_UP_STEPS, episodes=2):
        _seconds_of(run)
    seconds = {run.problem_name: _seconds_of(run) for run in plan_scorecard([ONE_FILE_PPO], quick=True)}
    slowest = max(seconds, key=lambda task: seconds[task][1] / seconds[task][0])
    training, scoring = seconds[slowest]
    name = f"scoring a run and its checkpoints on {slowest}"
    yield Measurement(name, scoring, "s", "its 100,000 steps of training", training, "1 × peer", scoring <= training)
    yield _whole_card(f"a quick card of {ONE_FILE_PPO}")
    yield _whole_card(f"a quick card of {ONE_FILE_PPO}, one task and four seeds,", "--task", _TASK, "--seeds", "4")


def full_run() -> Iterator[Measurement]:
    """The processor time of a run with the full budget, scoring included, beside one of unmodified PPO."""
    learners = [ONE_FILE_PPO, _PEER]
    for run in plan_scorecard(learners, [_TASK], seeds=1, steps=_WARM_UP_STEPS, episodes=2):
        _seconds_of(run)
    ours, peer = (sum(_seconds_of(run)) for run in plan_scorecard(learners, [_TASK], seeds=1))
    name = f"a run of {ONE_FILE_PPO} on {_TASK}, 1,000,000 steps"
    yield Measurement(name, ours, "s", _PEER, peer, target=f"{_RUN_RATIO} × peer", met=ours <= _RUN_RATIO * peer)


def _seconds_of(run: Run) -> tuple[float, float]:
    """The processor time of a run's training, and of all that follows it. A real run has one thread too."""
    reference_for.cache_clear()  # a real run has a process of its own, and so solves its problem anew
    with tempfile.TemporaryDirectory() as folder, one_thread():
        started = time.process_time()
        training: float = measure(run, Path(folder))["cpu_seconds"]
        return training, time.process_time() - started - training


def _whole_card(name: str, *flags: str) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["scorecard", ONE_FILE_PPO, "--quick", *flags, "--jobs", str(_CORES), "--out", folder]
        seconds = process_seconds("-m", "finalphase", *arguments)
        training = sum(run["cpu_seconds"] for run in read_results(folder)) / _CORES
    name = f"{name} on {_CORES} cores, report included"
    met = seconds <= _CARD_RATIO * training
    return Measurement(name, seconds, "s", "its training alone", training, f"{_CARD_RATIO} × peer", met)
