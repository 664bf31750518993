"""Playing episodes, and reading from the environment's journal what really happened."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from finalphase.envs import KitProblem, Problem
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.kits.simulator import KitModes
from finalphase.envs.models import simulator_for
from finalphase.envs.modes import BaseModes, Modes
from finalphase.envs.records import position_of
from finalphase.envs.simulator import Simulator
from finalphase.scoring.result import Service
from finalphase.scoring.switching import OrderFunction
from finalphase.support.arrays import Floats, Ints, Records

MAX_DECISIONS = 50_000_000
_ROWS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Episodes:
    """For each episode, its cost by kind and some counts; and, if they were asked for, all decisions."""

    costs_by_kind: dict[str, Floats]
    counts: dict[str, Floats]
    decisions: Records

    @property
    def costs(self) -> Floats:
        """Each episode's total cost."""
        return np.asarray(sum(self.costs_by_kind.values()))

    def service(self) -> Service:
        """Means over the episodes."""
        demands = self.counts["demands"].sum()
        return Service(
            {kind: float(costs.mean()) for kind, costs in self.costs_by_kind.items()},
            float(self.counts["filled"].sum() / demands) if demands else 1.0,
            float(self.counts["scrapped"].mean()),
        )


# Plays at most this many episodes from consecutive seeds, the first given. Returns journals: a column for each.
Round = Callable[[int, int], list[Records]]
# What a regret needs to know of each step, by name.
Describe = Callable[[Records], dict[str, Records]]


def collect(play_round: Round, first_seed: int, count: int, describe: Describe | None = None) -> Episodes:
    """Play ``count`` episodes; episode i has seed ``first_seed + i``."""
    totals, decisions, done = [], [], 0
    while done < count:
        for journal in play_round(first_seed + done, count - done):
            if done == count:
                break
            steps, episode = _first_episodes(journal[:, : count - done])
            copies = min(journal.shape[1], count - done)
            totals.append({name: np.bincount(episode, values, copies) for name, values in _amounts(steps).items()})
            if describe is not None:
                columns = {"episode": episode + done, "initial": steps["initial"], "time": steps["decided"]}
                columns.update(describe(steps))
                decisions.append(
                    np.asarray(
                        np.rec.fromarrays(list(columns.values()), [(name, own.dtype) for name, own in columns.items()])
                    )
                )
            done += copies
    joined = {name: np.concatenate([own[name] for own in totals]).astype(np.float64) for name in totals[0]}
    costs = {name.removesuffix("_cost"): joined.pop(name) for name in list(joined) if name.endswith("_cost")}
    return Episodes(costs, joined, np.concatenate(decisions) if decisions else np.empty(0))


def _first_episodes(journal: Records) -> tuple[Records, Ints]:
    """Only a copy's first episode counts: taking later ones would favour short episodes."""
    if not journal["done"].any(axis=0).all():
        raise ValueError("an episode was cut off before the horizon: remove any time limit from the environment")
    in_first = np.cumsum(journal["done"], axis=0) == journal["done"]
    if ((journal["initial"] & in_first).sum(axis=0) != 1).any():
        raise ValueError("a wrapper restarts episodes before they end, so their costs are not whole: remove it")
    return journal[in_first], np.nonzero(in_first)[1]


def _amounts(steps: Records) -> dict[str, Records]:
    names = steps.dtype.names or ()
    at_once, left = steps["backorders"] == 0, steps["on_hand"]
    if "in_kits" in names:
        at_once, left = at_once | (2 * steps["kits_chosen"] >> steps["caller"] & 1 == 1), left + steps["in_kits"]
    return {
        **{name: steps[name] for name in names if name.endswith("_cost")},
        "demands": steps["demand"],
        "filled": steps["demand"] * at_once,
        "scrapped": left * steps["done"],
        "demand_times": steps["demand"] * steps["time"],
    }


def check_distinct(episodes: Episodes, problem: Problem | KitProblem) -> None:
    """Refuse episodes that repeat one another: their spread would understate the error."""
    times = episodes.counts["demand_times"]
    variance = getattr(problem, "demand_rate_cv", 0.0) ** 2
    log_chance_of_none = -(math.log1p(variance * problem.total_demand) / variance if variance else problem.total_demand)
    # Among millions of sums, two may be equal by chance.
    repeats = np.count_nonzero(times) - len(np.unique(times[times > 0]))
    if repeats > len(times) // 10_000 or (not times.any() and len(times) * log_chance_of_none < -20):
        raise ValueError(
            "the same episode was played more than once: a wrapper replaces the seed of reset(); remove it"
        )


def rounds_of_orders(order: OrderFunction, problem: Problem, together: bool = True) -> Round:
    """Play an order function: on many copies together or, if it may have a memory, on one at a time."""

    def act(simulator: Simulator, playing: Ints) -> Ints:
        now, demands = simulator.outcomes[playing], simulator.states["demands"][playing].astype(np.int64)
        return order(problem.horizon - now["time"], position_of(now), not simulator.journal, demands)

    longest = 2 * problem.mean_steps * (1 + 3 * problem.demand_rate_cv**2)
    return _rounds(
        act, Modes(problem, action="quantity"), (), max(int(_ROWS_AT_ONCE / (longest + 3)), 16) if together else 1
    )


def rounds_of_kit_policy(policy: KitPolicy, problem: KitProblem) -> Round:
    """Play a kit policy on many copies together."""

    def act(simulator: Simulator, playing: Ints) -> Ints:
        actions = np.array(policy.predict(simulator.observations[playing])[0])
        if actions.dtype.kind == "i" and actions.ndim == 2:  # it may have been made for a problem with larger orders
            actions[:, 0] = np.minimum(actions[:, 0], modes.max_order)
        return modes.decode(actions, len(playing))

    modes = KitModes(problem)
    return _rounds(act, modes, (1 + problem.kits,), max(int(_ROWS_AT_ONCE / (2 * problem.mean_steps + 3)), 16))


def _rounds(act: Callable[[Simulator, Ints], Ints], modes: BaseModes, shape: tuple[int, ...], most: int) -> Round:
    def play_round(seed: int, count: int) -> list[Records]:
        copies = min(count, most)
        simulator = simulator_for(modes, copies)
        simulator.start(seed)
        journal = simulator.journal = []
        playing = np.arange(copies)
        while len(playing):
            actions = np.zeros((copies, *shape), np.int64)
            actions[playing] = act(simulator, playing)
            simulator.step(actions)
            playing = playing[~simulator.outcomes["done"][playing]]
        return [np.stack(journal)]

    return play_round
