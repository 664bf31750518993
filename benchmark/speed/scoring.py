"""The speed of scoring an agent, of watching it learn, and of its true values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from finalphase import agents
from finalphase.agents.isolation import one_thread
from finalphase.agents.model_free.stock import stock_ppo
from finalphase.agents.recipe.storage import shipped_file
from finalphase.baselines import base_stock
from finalphase.benchmark.speed.environments import player
from finalphase.benchmark.speed.timing import Measurement, median_seconds
from finalphase.envs import FinalPhaseEnv, Problem
from finalphase.scoring import score, watch

_WATCHED_STEPS = 1_000_000
_TIMED_PPO_STEPS = 8_192
_TRAINING_STEPS = 100_000
_VALUED_COPIES = 64
_VALUED_STEPS = 1_500  # in each copy


def scores() -> Iterator[Measurement]:
    """The time of an exact score, and the episodes that the other methods save."""
    model = agents.train_untuned(Problem(), seed=0, steps=4_096)
    by_sampling = partial(score, model, method="sampled", episodes=10_000)
    exact, sampled = median_seconds(partial(score, model), by_sampling, repeats=3)
    name = "exact score, MlpPolicy after 4,096 steps"
    yield Measurement(name, exact, "s", "10,000 episodes", sampled, target="1 × peer", met=exact <= sampled)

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
    name = f"watching and pricing {_WATCHED_STEPS:,} steps"
    yield Measurement(name, added, "s", "plain PPO", ppo, target="peer / 5", met=added <= ppo / 5)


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
    name = "exact values of a 64 × 64 network"
    peer = f"{_TRAINING_STEPS:,} steps of its training"
    yield Measurement(name, values, "s", peer, training, target="1 × peer", met=values <= training)
