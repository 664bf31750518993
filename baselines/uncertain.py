"""What to compare with when the demand rate is uncertain: a heuristic that learns, and a bound that is told."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.heuristics import paper_formula, paper_model_of
from finalphase.baselines.reference import solve_part
from finalphase.baselines.schedule import Schedule
from finalphase.envs import Policy, Problem
from finalphase.envs.core.policy import CountPolicy
from finalphase.envs.demand.law import DemandLaw
from finalphase.support.arrays import Bools, Floats, Ints

_RATE_STEP = 0.002  # on a logarithmic scale
_BINS = 200


class PaperLevels:
    """The paper's later levels for a problem, at any multiples of its mean rate, rounded to ``rate_step``."""

    def __init__(self, problem: Problem, rate_step: float = _RATE_STEP) -> None:
        plain = paper_model_of(problem)
        self._rate, self._rate_step = plain.mean_rate, rate_step
        # The levels by remaining time depend on neither the horizon nor the first order, so many problems share them.
        self._costs = plain.replace(
            demand_rate=1e-9, horizon=plain.lead_time or 1e-9, initial_stock=0, initial_price=plain.late_price
        )

    def __call__(self, factors: Floats, remaining: Floats) -> Floats:
        """The level for each factor on the rate and remaining time."""
        steps = np.rint(np.log(self._rate * factors) / self._rate_step).astype(np.int64)
        ranks, levels = np.argsort(steps, kind="stable"), np.empty(len(steps))
        for rows in np.split(ranks, np.flatnonzero(np.diff(steps[ranks])) + 1) if len(steps) else ():
            schedule = _schedule_at(self._costs, int(steps[rows[0]]) * self._rate_step)
            levels[rows] = schedule.levels[schedule.index(remaining[rows])]
        return levels


class ResolvedFormula(CountPolicy):
    """At each decision, the paper's level for the posterior mean of the rate, as if it were known."""

    reads_count = True

    def __init__(self, problem: Problem, rate_step: float = _RATE_STEP) -> None:
        super().__init__(problem)
        self._at_first, self._law = paper_formula(problem), DemandLaw(problem)
        self._levels = PaperLevels(problem, rate_step)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        levels = self._levels(self._law.believed_factor(self.problem.horizon - remaining, demands), remaining)
        levels[initial] = self._at_first.initial_level
        return np.maximum(levels - position, 0).astype(np.int64)


@lru_cache(maxsize=20_000)
def _schedule_at(costs: Problem, log_rate: float) -> Schedule:
    return closed_form(costs.replace(demand_rate=max(np.exp(log_rate), 1e-12))).schedule


def resolved_formula(problem: Problem) -> Policy:
    """The paper's formula, solved again at the rate's posterior mean for each decision. Score it for its cost."""
    uncertain = Problem.expect(problem, "resolved_formula").demand_rate_cv
    return ResolvedFormula(problem) if uncertain else paper_formula(problem)


def told_the_rate_bound(problem: Problem) -> float:
    """The expected cost of an agent that is told each episode's hidden rate, to about four digits.

    No real agent is told, so this is a lower bound and not the optimum. It averages the optimal cost for a known
    rate over 200 bands of the hidden factor, each at its own mean.
    """
    Problem.expect(problem, "told_the_rate_bound")
    problem.require_fixed_lead_time("the bound", "no optimum is known for any one rate")
    known = problem.replace(demand_rate_cv=0)
    if problem.demand_rate_cv < 1e-5:
        return solve_part(known).expected_cost
    shape = problem.demand_rate_cv**-2
    # Even in the cube root, in which a gamma variable is close to normal.
    roots = np.linspace(np.cbrt(gammaincinv(shape, 1e-8)), np.cbrt(gammainccinv(shape + 1, 1e-8)), _BINS)
    edges = np.concatenate([[0], roots[1:] ** 3, [np.inf]])
    chances, moments = np.diff(gammainc(shape, edges)), np.diff(gammainc(shape + 1, edges))
    costs = [
        solve_part(known.scaled_demand(moment / chance)).expected_cost
        for chance, moment in zip(chances, moments, strict=True)
    ]
    return float(chances @ costs)
