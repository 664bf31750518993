"""A lower bound on the cost under an uncertain rate, from perfect information."""

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv

from finalphase.baselines.reference import solve_part
from finalphase.envs import Problem
from finalphase.support.arrays import Floats

_BANDS = 200
_TAIL = 1e-8  # the chance beyond the outermost bands
_LEAST_CV = 1e-5  # below it, the rate is as good as known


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
        return solve_part(known).expected_cost
    chances, factors = _bands_of_the_factor(problem.demand_rate_cv)
    costs = [solve_part(known.scaled_demand(factor)).expected_cost for factor in factors]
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
