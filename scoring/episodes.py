"""Playing episodes, and reading from the environment's journal what really happened."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase.envs import Problem
from finalphase.envs.modes import Modes
from finalphase.envs.records import COST_KINDS, position_of
from finalphase.envs.simulator import Simulator
from finalphase.scoring.result import Service
from finalphase.scoring.switching import OrderFunction
from finalphase.scoring.wrappers import frozen_statistics
from finalphase.support.arrays import Floats, Ints, Records

MAX_DECISIONS = 50_000_000
_ROWS_AT_ONCE = 400_000

DECISION = np.dtype([("episode", "i4"), ("initial", "?"), ("time", "f8"), ("position", "i8"), ("ordered", "i8")])
_SUMMARY = np.dtype([(name, "f8") for name in (*COST_KINDS, "demands", "filled", "scrapped", "demand_times")])


@dataclass(frozen=True)
class Episodes:
    """A summary of each episode and, if they were asked for, all decisions."""

    summaries: Records
    decisions: Records

    @property
    def costs(self) -> Floats:
        """Each episode's total cost."""
        return np.asarray(sum(self.summaries[kind] for kind in COST_KINDS))

    def service(self) -> Service:
        """Means over the episodes."""
        demands = self.summaries["demands"].sum()
        return Service(
            {kind: float(self.summaries[kind].mean()) for kind in COST_KINDS},
            float(self.summaries["filled"].sum() / demands) if demands else 1.0,
            float(self.summaries["scrapped"].mean()),
        )


# Plays at most this many episodes from consecutive seeds, the first given. Returns journals: a column for each.
Round = Callable[[int, int], list[Records]]


def collect(play_round: Round, first_seed: int, count: int, keep_decisions: bool) -> Episodes:
    """Play ``count`` episodes; episode i has seed ``first_seed + i``."""
    summaries, decisions, done = [], [np.empty(0, DECISION)], 0
    while done < count:
        for journal in play_round(first_seed + done, count - done):
            journal = journal[:, : count - done]
            if not journal["done"].any(axis=0).all():
                raise ValueError(
                    "an episode was cut off before the horizon: remove any time limit from the environment"
                )
            # Only a copy's first episode counts: taking later ones would favour short episodes.
            in_first = np.cumsum(journal["done"], axis=0) == journal["done"]
            steps, episode = journal[in_first], np.nonzero(in_first)[1]
            summaries.append(_summarise(steps, episode, journal.shape[1]))
            if keep_decisions:
                position = position_of(steps) + steps["demand"] - steps["ordered"]
                columns = [episode + done, steps["initial"], steps["decided"], position, steps["ordered"]]
                decisions.append(np.asarray(np.rec.fromarrays(columns, dtype=DECISION)))
            done += journal.shape[1]
    return Episodes(np.concatenate(summaries), np.concatenate(decisions))


def _summarise(steps: Records, episode: Ints, count: int) -> Records:
    amounts = {kind: steps[f"{kind}_cost"] for kind in COST_KINDS}
    amounts.update(
        demands=steps["demand"],
        filled=steps["demand"] * (steps["backorders"] == 0),
        scrapped=steps["on_hand"] * steps["done"],
        demand_times=steps["demand"] * steps["time"],
    )
    summary = np.empty(count, _SUMMARY)
    for name, values in amounts.items():
        summary[name] = np.bincount(episode, values, count)
    return summary


def rounds_of_orders(order: OrderFunction, problem: Problem, together: bool = True) -> Round:
    """Play an order function: on many copies together or, if it may have a memory, on one at a time."""
    modes = Modes(problem, action="quantity")
    most = max(_ROWS_AT_ONCE // int(2 * problem.total_demand + problem.review_count + 5), 16) if together else 1

    def play_round(seed: int, count: int) -> list[Records]:
        copies = min(count, most)
        simulator = Simulator(modes, copies)
        simulator.seed(range(seed, seed + copies), np.random.default_rng(seed))
        simulator.begin()
        journal = simulator.journal = []
        playing = np.arange(copies)
        while len(playing):
            now, quantity = simulator.outcomes[playing], np.zeros(copies, np.int64)
            quantity[playing] = order(problem.horizon - now["time"], position_of(now), not journal)
            simulator.step(quantity)
            playing = playing[~simulator.outcomes["done"][playing]]
        return [np.stack(journal)]

    return play_round


def rounds_in_env(agent: Any, env: Any, deterministic: bool) -> Round:
    """Play a ``.predict`` agent through all the wrappers of its own environment."""

    def play_round(seed: int, count: int) -> list[Records]:
        _call_each(env, "open_journal")
        try:
            with frozen_statistics(env):
                _play_once(agent, env, seed, deterministic)
        finally:
            journals = _call_each(env, "close_journal")
        return journals

    return play_round


def _play_once(agent: Any, env: Any, seed: int, deterministic: bool) -> None:
    gymnasium_style = isinstance(env, gym.Env | gym.vector.VectorEnv)
    if gymnasium_style:
        observation = env.reset(seed=seed)[0]
    else:
        env.seed(seed)
        observation = env.reset()
    playing = np.ones(1 if isinstance(env, gym.Env) else env.num_envs, np.bool_)
    starting, state = playing.copy(), None
    while playing.any():
        action, state = agent.predict(observation, state=state, episode_start=starting, deterministic=deterministic)
        observation, _, ended, *rest = env.step(action)
        starting = np.atleast_1d(np.logical_or(ended, rest[0]) if gymnasium_style else ended)
        playing &= ~starting


def _call_each(env: Any, method: str) -> list[Any]:
    base = env.unwrapped
    if hasattr(base, method):
        return [getattr(base, method)()]
    return list(base.call(method) if hasattr(base, "call") else base.env_method(method))
