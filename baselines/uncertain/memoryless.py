"""For an uncertain rate, a search for the best rule that has no memory of the demands so far."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from finalphase.baselines.heuristics import paper_formula
from finalphase.baselines.uncertain.resolved import PaperLevels
from finalphase.envs import Problem
from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING
from finalphase.envs.core.playing import play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.observations import AGE_BINS, FIRST_AGE_BIN
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Ints, Observations

_TUNING_STEPS = 300_000
_STEP_SIZES = (0.4, 0.4, 0.2, 0.2, 0.1, 0.1)  # one for each round of the search


@dataclass(frozen=True)
class MemorylessRule:
    """A first order, and then the paper's level for a rate that is guessed from the pipeline observation alone.

    The guess is the mean rate times ``exp(offset + early × share of time left) × (1 + open parts) ** trust``. Open
    orders replace the demands of the last lead time, and needing an order early is a sign of a high rate.
    """

    problem: Problem
    first_order: int
    offset: float = 0.0
    early: float = 0.0
    trust: float = 0.0

    def __call__(self, observations: Observations) -> Ints:
        """The parts to order, for one observation or a batch."""
        seen = np.atleast_2d(observations).astype(np.float64)
        remaining = seen[:, REMAINING]
        open_parts = seen[:, FIRST_AGE_BIN : FIRST_AGE_BIN + AGE_BINS].sum(axis=1)
        factor = np.exp(self.offset + self.early * remaining / self.problem.horizon) * (1 + open_parts) ** self.trust
        rounded_factor = np.exp(np.log(factor).round(1))  # so that few rates have to be solved for
        levels = PaperLevels(self.problem)(rounded_factor, remaining)
        later_orders = np.maximum(levels - seen[:, POSITION], 0)
        orders = np.where(seen[:, INITIAL] > 0, self.first_order, later_orders)
        return orders.astype(np.int64).reshape(observations.shape[:-1])


def best_memoryless_rule(problem: Problem, reads_pipeline: bool = True) -> MemorylessRule:
    """Move each of the rule's numbers, in ever smaller steps, while that lowers its cost on one set of episodes."""
    Problem.expect(problem, "best_memoryless_rule")
    best = MemorylessRule(problem, paper_formula(problem).first_order)
    least_cost = _mean_cost(best)
    for field, change in _moves(reads_pipeline):
        while True:
            trial = replace(best, **{field: getattr(best, field) + change})
            cost = _mean_cost(trial) if trial.first_order >= 0 else math.inf
            if cost >= least_cost:
                break
            best = trial
            least_cost = cost
    return best


def _moves(reads_pipeline: bool) -> Iterator[tuple[str, float]]:
    """Each field to change, with the amount, in the order in which they are tried."""
    for size in _STEP_SIZES:
        steps = {"first_order": 1, "offset": size, "early": size}
        if reads_pipeline:
            steps["trust"] = size / 2
        for field, step in steps.items():
            yield field, step
            yield field, -step


def _mean_cost(rule: MemorylessRule) -> float:
    """The rule's cost on the tuning episodes, which are the same for every rule."""
    episodes = math.ceil(_TUNING_STEPS / rule.problem.mean_steps)
    simulator = PartSimulator(Modes(rule.problem, "pipeline", "quantity"), episodes)
    simulator.start(derived_seed(0, "tuning"))
    costs = play(simulator, lambda _, playing: rule(simulator.observations[playing]))
    return float(costs.mean())
