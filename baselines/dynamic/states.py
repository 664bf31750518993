"""The states at which V is needed: the counts that can be reached, and the positions at which V is not linear."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.support.arrays import Ints

SHALLOW_BACKLOG = 3  # the negative positions that are always kept


class Window(NamedTuple):
    """For each count, the lowest position that is kept, and the number of positions."""

    lows: Ints
    widths: Ints


def negligible_depth(problem: Problem) -> float:
    """Minus the logarithm of a chance that is too small to matter. The dearer a shortage, the smaller that chance."""
    usual_depth = 15 if problem.demand_rate_cv else 40
    cost_ratio = problem.backorder_cost * problem.horizon / problem.idle_part_cost
    return max(usual_depth, math.log1p(cost_ratio) + 8)


def most_customers(problem: Problem, mean: ArrayLike, seen: ArrayLike = 0) -> Ints:
    """A number that customers with this mean pass too rarely to matter, when ``seen`` of them came before."""
    depth = negligible_depth(problem)
    means = np.asarray(mean)
    prior_variance = problem.demand_rate_cv**2
    # The variance of the number is its mean times 1 + `overdispersion`.
    overdispersion = means * prior_variance / (1 + prior_variance * np.asarray(seen))
    # A bound of Bernstein's form: a multiple of the standard deviation, and a term for the skew.
    spread = np.sqrt(2 * depth * means * (1 + overdispersion))
    skew = 0.45 * depth * (1 + 2 * overdispersion)
    return np.ceil(means + spread + skew).astype(np.int64)


def most_parts(law: DemandLaw, mean: ArrayLike, seen: ArrayLike = 0) -> Ints:
    """`most_customers`, for the parts that they take."""
    problem = law.problem
    if not problem.has_batches:
        return most_customers(problem, mean, seen)
    prior_variance = problem.demand_rate_cv**2
    variance = prior_variance / (1 + prior_variance * np.asarray(seen))
    return law.parts_bound(np.maximum(mean, 1e-9), variance, negligible_depth(problem))


def counts_by(law: DemandLaw, time: float) -> int:
    """The number of rows that V needs at this time."""
    if not law.problem.demand_rate_cv:
        return 1
    return 1 + int(most_customers(law.problem, law.until(time)))


def highest_positions(law: DemandLaw, counts: Ints, time: float) -> Ints:
    """For each count, a position that the demand after ``time`` will not use up. Above it, V is linear."""
    expected = max(law.problem.total_demand - float(law.until(time)), 0)
    believed = expected * law.believed_factor(time, counts)
    # A demand leads to the row above, so no row may end below the one under it.
    return np.maximum.accumulate(most_parts(law, believed, counts))
