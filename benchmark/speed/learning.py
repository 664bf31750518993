"""The speed of training an agent, of scoring it, and of watching it learn."""

import statistics
import time
from collections.abc import Iterator
from functools import partial

from finalphase import agents
from finalphase.agents.recipe.storage import shipped_file
from finalphase.baselines import base_stock
from finalphase.benchmark.speed.timing import Measurement, fresh_process, median_seconds
from finalphase.envs import Problem
from finalphase.scoring import score

_WATCHED_STEPS = 1_000_000
_TIMED_PPO_STEPS = 8_192
_TRAINING_SEEDS = 5

_STEPPING = """
import contextlib, gymnasium, finalphase
env = gymnasium.make("FinalPhase-v0")
with {context} as watcher:
    env.reset(seed=0)
    for _ in range({steps}):
        if env.step(5)[2]:
            env.reset()
if watcher is not None:
    watcher.score()
    watcher.decisions()
"""


def scoring() -> Iterator[Measurement]:
    """The time of an exact score, and the episodes that the other methods save."""
    shipped = agents.load(shipped_file("basic"))
    untrained = agents.train_untuned(Problem(), seed=0, steps=4_096)
    for name, agent in (("shipped agent", shipped), ("MlpPolicy after 4,096 steps", untrained)):
        by_sampling = partial(score, agent, method="sampled", episodes=10_000)
        exact, sampled = median_seconds(partial(score, agent), by_sampling, repeats=3)
        yield Measurement(f"exact score, {name}", exact, "s", "10,000 episodes", sampled, target="1 s", met=exact < 1)

    for name, agent in (("shipped agent", shipped), ("base stock", base_stock(Problem()))):
        for method in ("regret", "sampled"):
            result = score(agent, method=method, episodes=20_000)
            saving = ((result.sample_stderr or 0.0) / result.stderr) ** 2
            yield Measurement(f"variance of a plain average over that of a {method} score, {name}", saving, "times")


def watching() -> Iterator[Measurement]:
    """Watching costs the same whatever picks the actions, so it is timed alone, and PPO on a share of the steps."""
    watched = fresh_process(_STEPPING.format(context="finalphase.watch(env)", steps=_WATCHED_STEPS))
    unwatched = fresh_process(_STEPPING.format(context="contextlib.nullcontext()", steps=_WATCHED_STEPS))
    (timed_ppo,) = median_seconds(partial(agents.train_untuned, Problem(), seed=0, steps=_TIMED_PPO_STEPS), repeats=1)
    ppo = timed_ppo * _WATCHED_STEPS / _TIMED_PPO_STEPS

    added = watched.seconds - unwatched.seconds
    name = f"watching and pricing {_WATCHED_STEPS:,} steps"
    yield Measurement(name, added, "s", "plain PPO", ppo, target="20%", met=added <= 0.2 * ppo)
    memory = watched.megabytes - unwatched.megabytes
    name = "  added peak memory"
    yield Measurement(name, memory, "MB", "unwatched", unwatched.megabytes, target="300 MB", met=memory <= 300)


def training() -> Iterator[Measurement]:
    """The recipe with its default settings, on the basic case."""
    start = time.perf_counter()
    gaps = []
    for seed in range(_TRAINING_SEEDS):
        gap = score(agents.train(Problem(), seed)).gap
        assert gap is not None  # the basic case has an optimum
        gaps.append(100 * gap)
    seconds = (time.perf_counter() - start) / _TRAINING_SEEDS
    median = statistics.median(gaps)
    yield Measurement("default training, one run", seconds, "s", target="120 s", met=seconds <= 120)
    yield Measurement(
        f"  median gap of seeds 0 to {_TRAINING_SEEDS - 1}", median, "%", target="0.2%", met=median <= 0.2
    )
