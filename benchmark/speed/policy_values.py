"""The speed of the exact values of a user's own policy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from finalphase import agents
from finalphase.agents.isolation import one_thread
from finalphase.agents.model_free.stock import stock_ppo
from finalphase.benchmark.speed.timing import Measurement, median_seconds
from finalphase.envs import Problem
from finalphase.scoring import watch
from finalphase.support.randomness import private_randomness

_TRAINING_STEPS = 100_000
_WATCHED_STEPS = 1_500  # in each copy
_WATCHED_COPIES = 64


def policy_values() -> Iterator[Measurement]:
    """The values of a 64 × 64 network on the basic case, against its training as the scorecard's ``stock-ppo``."""
    train = partial(stock_ppo, agents.env_maker(Problem()), _TRAINING_STEPS, 0)
    with private_randomness(), one_thread():
        model, normaliser = train()
        env = agents.FinalPhaseVecEnv(_WATCHED_COPIES, step_infos=False)
        env.seed(0)
        with watch(env) as watcher:
            observations: Any = env.reset()
            for _ in range(_WATCHED_STEPS):
                observations, *_ = env.step(model.predict(normaliser.normalize_obs(observations))[0])
        values, training = median_seconds(partial(watcher.decisions, policy=model), train, repeats=3)
    name = "exact values of a 64 × 64 network"
    peer = f"{_TRAINING_STEPS:,} steps of its training"
    yield Measurement(name, values, "s", peer, training, target="1 × peer", met=values <= training)
