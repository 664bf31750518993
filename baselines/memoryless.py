"""For an uncertain rate, a search for the best rule that has no memory of the demands so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from finalphase.baselines.heuristics import paper_formula
from finalphase.baselines.uncertain import PaperLevels
from finalphase.envs import Problem
from finalphase.envs.core.columns import AGE_BINS, FIRST_AGE_BIN, INITIAL, POSITION, REMAINING
from finalphase.envs.core.modes import Modes
from finalphase.envs.core.playing import play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Ints, Observations

_TUNING_STEPS = 300_000
_FIRST_STEP, _HALVINGS = 0.4, 3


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
        seen, problem = np.atleast_2d(observations).astype(np.float64), self.problem
        open_parts = seen[:, FIRST_AGE_BIN : FIRST_AGE_BIN + AGE_BINS].sum(axis=1)
        factor = (
            np.exp(self.offset + self.early * seen[:, REMAINING] / problem.horizon) * (1 + open_parts) ** self.trust
        )
        levels = PaperLevels(problem)(np.exp(np.log(factor).round(1)), seen[:, REMAINING])
        orders = np.where(seen[:, INITIAL] > 0, self.first_order, np.maximum(levels - seen[:, POSITION], 0))
        return orders.astype(np.int64).reshape(observations.shape[:-1])


def best_memoryless_rule(problem: Problem, reads_pipeline: bool = True) -> MemorylessRule:
    """Move each of the rule's numbers, in ever smaller steps, while that lowers its cost on one set of episodes."""
    modes = Modes(Problem.expect(problem, "best_memoryless_rule"), "pipeline", "quantity")
    episodes = math.ceil(_TUNING_STEPS / problem.mean_steps)

    def cost_of(rule: MemorylessRule) -> float:
        simulator = PartSimulator(modes, episodes)
        simulator.start(derived_seed(0, "tuning"))
        return float(play(simulator, lambda _, playing: rule(simulator.observations[playing])).mean())

    best = MemorylessRule(problem, paper_formula(problem).first_order)
    least = cost_of(best)
    for size in np.repeat(_FIRST_STEP / 2.0 ** np.arange(_HALVINGS), 2).tolist():
        for name, step in {"first_order": 1, "offset": size, "early": size, "trust": size / 2 * reads_pipeline}.items():
            for move in (step, -step) if step else ():
                while (trial := replace(best, **{name: getattr(best, name) + move})).first_order >= 0:
                    if (cost := cost_of(trial)) >= least:
                        break
                    best, least = trial, cost
    return best
