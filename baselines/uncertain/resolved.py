"""The paper's formula, solved again for the believed rate at each decision: certainty-equivalent control."""

from functools import lru_cache

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.heuristics import paper_formula, paper_model_of
from finalphase.baselines.schedule import Schedule
from finalphase.envs import Policy, Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.policy import CountPolicy
from finalphase.support.arrays import Bools, Floats, Ints

_RATE_STEP = 0.002  # on a logarithmic scale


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
