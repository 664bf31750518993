"""Playing recorded demand under a policy."""

from collections.abc import Sequence

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.demand.replay import Recording
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.envs.part.simulator import PartSimulator
from finalphase.planning.history.customers import drawn_sizes
from finalphase.support.arrays import Floats, Ints
from finalphase.support.lazy import lazy_names

REPLAYS = 4
# Programs import these from here.
__getattr__ = lazy_names(
    __name__,
    {
        "planning.history.backtesting": "BAYES FORMULA POLICIES Backtest backtest",
        "planning.history.promise": "Estimate",
    },
)


def recordings_of(counts: Floats, rate: float, size: float, horizon: float, seed: Sequence[int]) -> list[Recording]:
    """`REPLAYS` ways in which customers with this rate a period and this mean size may have brought these counts."""
    generator = np.random.default_rng(seed)
    periods = np.flatnonzero(counts)
    period_length = horizon / len(counts) * (1 - 1e-15)  # so that no rounding puts a customer past the horizon
    recordings = []
    for _ in range(REPLAYS):
        sizes = [drawn_sizes(int(counts[period]), rate, size, generator) for period in periods]
        starts = np.repeat(periods, list(map(len, sizes)))
        times = np.sort(starts + generator.random(len(starts))) * period_length
        recordings.append(Recording(times, np.concatenate([np.empty(0, np.int64), *sizes])))
    return recordings


def replayed_costs(
    policy: Policy, problem: Problem, histories: Sequence[Floats], sizes: Sequence[Ints] | None = None
) -> Floats:
    """The realized cost of each history of demand times. A policy for single demands counts each part as one."""
    simulator = PartSimulator(Modes(problem, action="quantity"), len(histories))
    simulator.begin(None, {"demand_times": histories, "demand_sizes": sizes})
    if policy.problem.has_batches or not policy.reads_count:
        return play(simulator, policy.decide)
    received = np.full(len(histories), problem.initial_stock)

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        remaining, position, initial, _ = situation_in(simulator, playing)
        orders: Ints = policy.order(remaining, position, initial, received[playing] - position)
        received[playing] += orders
        return orders

    return play(simulator, decide)


def mean_costs(policy: Policy, problem: Problem, parts: Sequence[Sequence[Recording]]) -> Floats:
    """Each part's realized cost, averaged over its recordings."""
    recordings = [recording for of_part in parts for recording in of_part]
    times, sizes = zip(*recordings, strict=True)
    return np.asarray(replayed_costs(policy, problem, times, sizes).reshape(-1, REPLAYS).mean(axis=1))
