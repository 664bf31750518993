"""What to compare with when the demand rate is uncertain. The optimum itself comes from `dynamic/`.

`resolved_formula` learns the rate (certainty-equivalent control), `best_memoryless_rule` cannot, and
`told_the_rate_bound` is the cost of an agent that is told it.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.dynamic.policy import optimum
from finalphase.baselines.heuristics import descend, paper_formula, paper_model_of
from finalphase.baselines.schedule import Schedule
from finalphase.envs import Policy, Problem
from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING
from finalphase.envs.core.simulator import play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import CountPolicy
from finalphase.envs.part.records import AGE_BINS, FIRST_AGE_BIN
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints, Observations

_RATE_STEP = 0.002  # on a logarithmic scale

_TUNING_STEPS = 300_000
_STEP_SIZES = (0.4, 0.4, 0.2, 0.2, 0.1, 0.1)  # one for each round of the search

_BANDS = 200
_TAIL = 1e-8  # the chance beyond the outermost bands
_LEAST_CV = 1e-5  # below it, the rate is as good as known


def resolved_formula(problem: Problem) -> Policy:
    """The paper's formula, solved again at the rate's posterior mean for each decision. Score it for its cost.

    Args:
        problem: a `Problem` with an uncertain demand rate.
    """
    Problem.expect(problem, "resolved_formula")
    return ResolvedFormula(problem) if problem.demand_rate_cv else paper_formula(problem)


class ResolvedFormula(CountPolicy):
    """At each decision, the paper's level for the posterior mean of the rate, as if it were known."""

    reads_count = True

    def __init__(self, problem: Problem, rate_step: float = _RATE_STEP) -> None:
        super().__init__(problem)
        self._at_first = paper_formula(problem)
        self._law = DemandLaw(problem)
        self._levels = PaperLevels(problem, rate_step)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        factors = self._law.believed_factor(self.problem.horizon - remaining, demands)
        levels = self._levels(factors, remaining)
        levels[initial] = self._at_first.initial_level
        return np.maximum(levels - position, 0).astype(np.int64)


class PaperLevels:
    """The paper's levels after time 0, at any multiples of a problem's mean rate.

    The logarithm of the rate is rounded to ``rate_step``, so that the same few schedules serve again and again.
    """

    def __init__(self, problem: Problem, rate_step: float = _RATE_STEP) -> None:
        plain = paper_model_of(problem)
        self._rate = plain.mean_rate
        self._rate_step = rate_step
        # The levels depend on neither the horizon nor the first order. Without those, many problems share them.
        self._costs = plain.replace(
            demand_rate=1e-9, horizon=plain.lead_time or 1e-9, initial_stock=0, initial_price=plain.late_price
        )

    def __call__(self, factors: Floats, remaining: Floats) -> Floats:
        """The level for each factor on the rate and remaining time."""
        steps = np.rint(np.log(self._rate * factors) / self._rate_step).astype(np.int64)
        levels = np.empty(len(steps))
        for rows in _rows_of_each_value(steps):
            log_rate = int(steps[rows[0]]) * self._rate_step
            schedule = _schedule_at(self._costs, log_rate)
            levels[rows] = schedule.levels[schedule.index(remaining[rows])]
        return levels


def _rows_of_each_value(values: Ints) -> list[Ints]:
    if not len(values):
        return []
    rows = np.argsort(values, kind="stable")
    first_of_each = np.flatnonzero(np.diff(values[rows])) + 1
    return np.split(rows, first_of_each)


@lru_cache(maxsize=20_000)
def _schedule_at(costs: Problem, log_rate: float) -> Schedule:
    rate = max(np.exp(log_rate), 1e-12)
    return closed_form(costs.replace(demand_rate=rate)).schedule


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
    moves = []
    for size in _STEP_SIZES:
        moves += [partial(_moved, "first_order", 1), partial(_moved, "offset", size), partial(_moved, "early", size)]
        if reads_pipeline:
            moves.append(partial(_moved, "trust", size / 2))
    return descend(MemorylessRule(problem, paper_formula(problem).first_order), moves, _mean_cost)


def _moved(field: str, step: float, rule: MemorylessRule, direction: int) -> MemorylessRule:
    return replace(rule, **{field: getattr(rule, field) + direction * step})


def _mean_cost(rule: MemorylessRule) -> float:
    """The rule's cost on the tuning episodes, which are the same for every rule."""
    if rule.first_order < 0:
        return math.inf
    episodes = math.ceil(_TUNING_STEPS / rule.problem.mean_steps)
    simulator = PartSimulator(Modes(rule.problem, "pipeline", "quantity"), episodes)
    simulator.start(derived_seed(0, "tuning"))
    costs = play(simulator, lambda _, playing: rule(simulator.observations[playing]))
    return float(costs.mean())


def told_the_rate_bound(problem: Problem) -> float:
    """The expected cost of an agent that is told each episode's hidden rate, to about four digits.

    No real agent is told, so this is a lower bound and not the optimum. It averages the optimal cost for a known
    rate over 200 bands of the hidden factor, each at its own mean.

    Args:
        problem: a `Problem` with an uncertain demand rate.
    """
    Problem.expect(problem, "told_the_rate_bound")
    problem.require_fixed_lead_time("the bound", "no optimum is known for any one rate")
    known = problem.replace(demand_rate_cv=0)
    if problem.demand_rate_cv < _LEAST_CV:
        return optimum(known).expected_cost
    chances, factors = _bands_of_the_factor(problem.demand_rate_cv)
    costs = [optimum(known.scaled_demand(factor)).expected_cost for factor in factors]
    return float(chances @ costs)


def _bands_of_the_factor(cv: float) -> tuple[Floats, Floats]:
    """The chance and the mean of each band of a gamma variable with mean 1."""
    shape = cv**-2
    # The bands are even in the cube root, in which a gamma variable is close to normal.
    lowest = gammaincinv(shape, _TAIL)
    highest = gammainccinv(shape + 1, _TAIL)
    roots = np.linspace(np.cbrt(lowest), np.cbrt(highest), _BANDS)
    edges = np.concatenate([[0], roots[1:] ** 3, [np.inf]])
    chances = np.diff(gammainc(shape, edges)).astype(np.float64)
    shares_of_the_mean = np.diff(gammainc(shape + 1, edges)).astype(np.float64)
    return chances, shares_of_the_mean / chances
