"""The speed of all that needs the train extra: a scorecard, a score, watching a learner, and its true values."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from finalphase import agents, benchmark
from finalphase.agents.isolation import one_thread
from finalphase.agents.model_free.settings import ONE_FILE_PPO
from finalphase.agents.model_free.stock import stock_ppo
from finalphase.agents.recipe.storage import shipped_file
from finalphase.baselines import base_stock
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.speed.timing import Measurement, median_seconds, player, process_seconds
from finalphase.envs import FinalPhaseEnv, Problem
from finalphase.scoring import score, watch
from finalphase.scoring.pricing.samples import reference_for

_PEER = "stock-ppo"
_TASK = "late-rewards"
_CORES = 2
_WATCHED_STEPS = 1_000_000
_TIMED_PPO_STEPS = 8_192
_TRAINING_STEPS = 100_000
_VALUED_COPIES = 64
_VALUED_STEPS = 1_500  # in each copy


def quick_card() -> Iterator[Measurement]:
    """Two quick cards, and the scoring of a run on the task where that is slowest, each beside its training."""
    seconds = {run.problem_name: _seconds_of(run) for run in _warmed_up([ONE_FILE_PPO], quick=True)}
    slowest = max(seconds, key=lambda task: seconds[task][1] / seconds[task][0])
    training, scoring = seconds[slowest]
    name = f"scoring a run and its checkpoints on {slowest}"
    yield Measurement(name, scoring, "s", "its 100,000 steps of training", training, target=1)
    yield _whole_card(f"a quick card of {ONE_FILE_PPO}")
    yield _whole_card(f"a quick card of {ONE_FILE_PPO}, one task and four seeds,", "--task", _TASK, "--seeds", "4")


def full_run() -> Iterator[Measurement]:
    """The processor time of a run with the full budget, scoring included, beside one of unmodified PPO."""
    ours, peer = (sum(_seconds_of(run)) for run in _warmed_up([ONE_FILE_PPO, _PEER], tasks=[_TASK]))
    yield Measurement(f"a run of {ONE_FILE_PPO} on {_TASK}, 1,000,000 steps", ours, "s", _PEER, peer, target=1.25)


def _warmed_up(learners: list[str], **terms: Any) -> list[Run]:
    """The runs of one seed, after a short first pass, which compiles what an install compiles only once."""
    for run in benchmark.plan_scorecard(learners, seeds=1, steps=4_096, episodes=2, **terms):
        _seconds_of(run)
    return benchmark.plan_scorecard(learners, seeds=1, **terms)


def _seconds_of(run: Run) -> tuple[float, float]:
    """The processor time of a run's training, and of all that follows it. A real run has one thread too."""
    reference_for.cache_clear()  # a real run has a process of its own, and so solves its problem anew
    with tempfile.TemporaryDirectory() as folder, one_thread():
        started = time.process_time()
        training: float = measure(run, Path(folder), Path(folder))["cpu_seconds"]
        return training, time.process_time() - started - training


def _whole_card(name: str, *flags: str) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["scorecard", ONE_FILE_PPO, "--quick", *flags, "--jobs", str(_CORES), "--out", folder]
        seconds = process_seconds("-m", "finalphase", *arguments)
        training = sum(run["cpu_seconds"] for run in benchmark.read_results(folder)) / _CORES
    name = f"{name} on {_CORES} cores, report included"
    return Measurement(name, seconds, "s", "its training alone", training, target=1.4)


def scores() -> Iterator[Measurement]:
    """The time of an exact score, and the episodes that the other methods save."""
    model = agents.train_untuned(Problem(), seed=0, steps=4_096)
    by_sampling = partial(score, model, method="sampled", episodes=10_000)
    exact, sampled = median_seconds(partial(score, model), by_sampling, repeats=3)
    yield Measurement("exact score, MlpPolicy after 4,096 steps", exact, "s", "10,000 episodes", sampled, target=1)

    for name, agent in (("shipped agent", agents.load(shipped_file("basic"))), ("base stock", base_stock(Problem()))):
        for method in ("regret", "sampled"):
            result = score(agent, method=method, episodes=20_000)
            saving = ((result.sample_stderr or 0.0) / result.stderr) ** 2
            yield Measurement(f"variance of a plain average over that of a {method} score, {name}", saving, "times")


def watching() -> Iterator[Measurement]:
    """Watching costs the same whatever picks the actions, so it is timed alone, and PPO on a share of the steps."""
    env = FinalPhaseEnv()

    def unwatched() -> None:
        player(env, [5] * _WATCHED_STEPS)()

    def watched() -> None:
        with watch(env) as watcher:
            unwatched()
        watcher.score()
        watcher.decisions()

    train = partial(agents.train_untuned, Problem(), seed=0, steps=_TIMED_PPO_STEPS)
    with_watching, without, timed_ppo = median_seconds(watched, unwatched, train, repeats=1)
    added = with_watching - without
    ppo = timed_ppo * _WATCHED_STEPS / _TIMED_PPO_STEPS
    yield Measurement(f"watching and pricing {_WATCHED_STEPS:,} steps", added, "s", "plain PPO", ppo, target=1 / 5)


def policy_values() -> Iterator[Measurement]:
    """The values of a 64 × 64 network on the basic case, against its training as the scorecard's ``stock-ppo``."""
    train = partial(stock_ppo, agents.env_maker(Problem()), _TRAINING_STEPS, 0)
    with one_thread():
        model, normaliser = train()
        env = agents.FinalPhaseVecEnv(_VALUED_COPIES, step_infos=False)
        env.seed(0)
        with watch(env) as watcher:
            observations: Any = env.reset()
            for _ in range(_VALUED_STEPS):
                observations, *_ = env.step(model.predict(normaliser.normalize_obs(observations))[0])
        values, training = median_seconds(partial(watcher.decisions, policy=model), train, repeats=3)
    peer = f"{_TRAINING_STEPS:,} steps of its training"
    yield Measurement("exact values of a 64 × 64 network", values, "s", peer, training, target=1)
