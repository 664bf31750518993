"""The speed of the scorecard, with `one-file-ppo` as the learner."""

import subprocess
import sys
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
from finalphase.benchmark.speed.timing import Measurement
from finalphase.scoring.pricing.samples import reference_for

_PEER = "stock-ppo"
_CORES = 2
_CARD_SECONDS = 100
_SCORE_SECONDS = 10
_RUN_RATIO = 1.25
_WARM_UP_STEPS = 4_096


def quick_card() -> Iterator[Measurement]:
    """The seconds to score a run on each task, and those of a whole quick card, each beside its training."""
    # A first pass compiles what an install compiles only once.
    for run in plan_scorecard([ONE_FILE_PPO], seeds=1, steps=_WARM_UP_STEPS, episodes=2):
        _seconds_of(run)
    for run in plan_scorecard([ONE_FILE_PPO], quick=True):
        training, scoring = _seconds_of(run)
        yield Measurement(
            f"scoring a run and its checkpoints on {run.problem_name}",
            scoring,
            "s",
            peer="its 100,000 steps of training",
            peer_value=training,
            target=f"{_SCORE_SECONDS} s",
            met=scoring <= _SCORE_SECONDS,
        )
    yield _whole_card()


def full_run() -> Iterator[Measurement]:
    """The processor time of a run with the full budget, scoring included, beside one of unmodified PPO."""
    learners = [ONE_FILE_PPO, _PEER]
    for run in plan_scorecard(learners, ["late-rewards"], seeds=1, steps=_WARM_UP_STEPS, episodes=2):
        _seconds_of(run)
    ours, peer = (sum(_seconds_of(run)) for run in plan_scorecard(learners, ["late-rewards"], seeds=1))
    name = f"a run of {ONE_FILE_PPO} on late-rewards, 1,000,000 steps"
    yield Measurement(name, ours, "s", _PEER, peer, target=f"{_RUN_RATIO} × peer", met=ours <= _RUN_RATIO * peer)


def _seconds_of(run: Run) -> tuple[float, float]:
    """The processor time of a run's training, and of all that follows it. A real run has one thread too."""
    reference_for.cache_clear()  # a real run has a process of its own, and so solves its problem anew
    with tempfile.TemporaryDirectory() as folder, one_thread():
        started = time.process_time()
        training: float = measure(run, Path(folder))["cpu_seconds"]
        return training, time.process_time() - started - training


def _whole_card() -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["scorecard", ONE_FILE_PPO, "--quick", "--jobs", str(_CORES), "--out", folder]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-P", "-m", "finalphase", *arguments], capture_output=True, check=True)
        seconds = time.perf_counter() - started
        training = sum(run["cpu_seconds"] for run in read_results(Path(folder, "results.json")))
    return Measurement(
        f"a quick card of {ONE_FILE_PPO} on {_CORES} cores, report included",
        seconds,
        "s",
        peer="its training alone",
        peer_value=training / _CORES,
        target=f"{_CARD_SECONDS} s",
        met=seconds <= _CARD_SECONDS,
    )
