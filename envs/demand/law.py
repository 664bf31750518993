"""The demand law: when customers come, how many parts each takes, and the tails of both."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammainccinv, pdtrc

from finalphase.envs.demand.shortages import demand_chances
from finalphase.envs.part.problem import Problem
from finalphase.support.arrays import Floats, Ints

_NEVER_DEPTH = 39  # exp(-39) is about 1e-17
_LEAST_SUMMED_TAIL = 1e-10  # a smaller one is lost in the rounding of a sum of chances


def count_ceiling(mean: float, cv: float = 0.0) -> int:
    """A count that a number of customers with this mean passes with probability of about 1e-17 at most."""
    if cv:
        mean *= float(gammainccinv(cv**-2, 1e-17)) * cv**2 if cv > 1e-6 else 1 + 9 * cv
    return math.ceil(mean + 9 * math.sqrt(mean) + 18)


def count_tail(count: int | Floats, mean: float | Floats, cv: float = 0.0) -> Floats:
    """The probability that a number of customers with this mean passes ``count``. ``cv`` is their rate's."""
    return np.asarray(betainc(count + 1, cv**-2, mean / (cv**-2 + mean)) if cv > 1e-6 else pdtrc(count, mean))


def count_quantile(chance: float, mean: float, cv: float = 0.0) -> int:
    """The least count, from the mean up, that the number of customers passes with at most this probability."""
    counts = range(3 * count_ceiling(mean, cv))
    return bisect_left(counts, True, int(mean), key=lambda count: bool(count_tail(count, mean, cv) <= chance))


class DemandLaw:
    """The demand of a problem. Rates and means count customers, and the rate is 0 outside the horizon.

    Attributes:
        sizes: the law of the parts that one customer takes. `envs.shortages` gives expected shortages from it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sizes = problem, problem.sizes
        self.starts: Floats = np.array([*(start for start, _ in problem.profile), problem.horizon])
        self.rates: Floats = np.array([*(rate for _, rate in problem.profile), 0.0])
        self._totals = np.concatenate([[0.0], np.cumsum(self.rates[:-1] * np.diff(self.starts))])

    def rate(self, time: ArrayLike) -> Floats:
        """The rate in force from ``time`` on."""
        return np.asarray(self.rates[np.searchsorted(self.starts, np.asarray(time), side="right") - 1])

    def until(self, time: ArrayLike) -> Floats:
        """The expected customers from time 0 to ``time``."""
        return np.asarray(np.interp(np.asarray(time, dtype=np.float64), self.starts, self._totals))

    def in_lead_time(self, time: ArrayLike) -> Floats:
        """The expected customers in the lead time that follows ``time``."""
        start = np.asarray(time, dtype=np.float64)
        return np.maximum(self.until(start + self.problem.lead_time) - self.until(start), 0.0)

    def believed_factor(self, time: ArrayLike, demands: ArrayLike) -> Floats:
        """The posterior mean of the hidden factor on the rate, after so many demands; 1 if the rate is known."""
        variance = self.problem.demand_rate_cv**2
        return np.asarray((1 + variance * np.asarray(demands, np.float64)) / (1 + variance * self.until(time)))

    def reviews(self) -> Floats:
        """The review times, computed as the dynamics compute them."""
        return np.arange(1.0, self.problem.review_count + 1) * (self.problem.review_interval or 0.0)

    def knots(self) -> Floats:
        """Times from -L to P between which the rate is constant and lead-time demand is linear."""
        return np.unique(np.concatenate([self.starts, self.starts - self.problem.lead_time]))

    def parts_ceiling(self, mean: float, cv: float = 0.0) -> int:
        """`count_ceiling`, for the parts that those customers take."""
        return int(self.parts_bound(mean, cv**2, _NEVER_DEPTH)) if self.problem.has_batches else count_ceiling(mean, cv)

    def parts_quantile(self, chance: float, mean: float, cv: float = 0.0) -> int:
        """`count_quantile`, for the parts that those customers take."""
        if not self.problem.has_batches:
            return count_quantile(chance, mean, cv)
        bound = int(self.parts_bound(mean, cv**2, -math.log(chance)))
        tails = 1 - np.cumsum(demand_chances(self.sizes, mean, cv**2, bound))
        return int(np.count_nonzero(tails > chance)) if chance > _LEAST_SUMMED_TAIL else bound

    def parts_bound(self, mean: ArrayLike, variance: ArrayLike, depth: float) -> Ints:
        """Parts that customers with this mean pass with a chance below exp(-depth), by Chernoff's bound."""
        slopes, growth = self.sizes.growth()
        of_poisson, variances = np.multiply.outer(mean, np.expm1(growth)), np.asarray(variance)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            of_mixture = -np.log1p(-np.minimum(variances * of_poisson, 1)) / variances
        bounds = ((np.where(variances > 0, of_mixture, of_poisson) + depth) / slopes).min(axis=-1)
        return np.asarray(np.ceil(bounds), np.int64)

    def parts_bound_of(self, customers: Ints, depth: float) -> Ints:
        """`parts_bound`, for known numbers of customers."""
        slopes, growth = self.sizes.growth()
        bounds = np.ceil(((np.outer(customers, growth) + depth) / slopes).min(axis=1)).astype(np.int64)
        return np.asarray(np.minimum(bounds, customers * self.sizes.largest(math.exp(-depth))))
