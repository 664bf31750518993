"""The demand law: when customers come, how many parts each takes, and the tails of both."""

import math
from bisect import bisect_left
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammainccinv, pdtrc

from finalphase.envs.demand.shortages import demand_chances
from finalphase.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from finalphase.envs.part.problem import Problem

_NEVER_DEPTH = 39  # exp(-39) is about 1e-17
_LEAST_SUMMED_TAIL = 1e-10  # a smaller one is lost in the rounding of a sum of chances
_LEAST_GAMMA_CV = 1e-6  # below it, the gamma functions lose their digits


def count_ceiling(mean: float, cv: float = 0.0) -> int:
    """A count that a number of customers with this mean passes with probability of about 1e-17 at most."""
    if cv > _LEAST_GAMMA_CV:
        mean *= float(gammainccinv(cv**-2, 1e-17)) * cv**2
    else:
        mean *= 1 + 9 * cv
    return math.ceil(mean + 9 * math.sqrt(mean) + 18)


def count_tail(count: int | Floats, mean: float | Floats, cv: float = 0.0) -> Floats:
    """The probability that a number of customers with this mean passes ``count``. ``cv`` is their rate's."""
    if cv > _LEAST_GAMMA_CV:
        shape = cv**-2
        return np.asarray(betainc(count + 1, shape, mean / (shape + mean)))
    return np.asarray(pdtrc(count, mean))


def count_quantile(chance: float, mean: float, cv: float = 0.0) -> int:
    """The least count, from the mean up, that the number of customers passes with at most this probability."""

    def is_enough(count: int) -> bool:
        return bool(count_tail(count, mean, cv) <= chance)

    counts = range(3 * count_ceiling(mean, cv))
    return bisect_left(counts, True, lo=int(mean), key=is_enough)


class DemandLaw:
    """The demand of a problem. Rates and means count customers, and the rate is 0 outside the horizon.

    Attributes:
        sizes: the law of the parts that one customer takes. `shortages.py` gives expected shortages from it.
        starts: the start of each piece of the profile, and then the horizon.
        rates: the rate from each of those times on.
    """

    def __init__(self, problem: "Problem") -> None:
        self.problem = problem
        self.sizes = problem.sizes
        starts, rates = zip(*problem.profile, strict=True)
        self.starts: Floats = np.array([*starts, problem.horizon])
        self.rates: Floats = np.array([*rates, 0.0])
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
        if not self.problem.has_batches:
            return count_ceiling(mean, cv)
        return int(self.parts_bound(mean, cv**2, _NEVER_DEPTH))

    def parts_quantile(self, chance: float, mean: float, cv: float = 0.0) -> int:
        """`count_quantile`, for the parts that those customers take."""
        if not self.problem.has_batches:
            return count_quantile(chance, mean, cv)
        bound = int(self.parts_bound(mean, cv**2, -math.log(chance)))
        if chance <= _LEAST_SUMMED_TAIL:
            return bound
        tails = 1 - np.cumsum(demand_chances(self.sizes, mean, cv**2, bound))
        return int(np.count_nonzero(tails > chance))

    def parts_bound(self, mean: ArrayLike, variance: ArrayLike, depth: float) -> Ints:
        """Parts that customers with this mean pass with a chance below exp(-depth), by Chernoff's bound."""
        slopes, growth = self.sizes.growth()
        variances = np.asarray(variance)[..., None]
        # log E exp(θD) at each slope θ, for a known rate and for a gamma mixture of rates.
        of_poisson = np.multiply.outer(mean, np.expm1(growth))
        with np.errstate(divide="ignore", invalid="ignore"):
            of_mixture = -np.log1p(-np.minimum(variances * of_poisson, 1)) / variances
        log_moments = np.where(variances > 0, of_mixture, of_poisson)
        bounds = ((log_moments + depth) / slopes).min(axis=-1)
        return np.asarray(np.ceil(bounds), np.int64)

    def parts_bound_of(self, customers: Ints, depth: float) -> Ints:
        """`parts_bound`, for known numbers of customers."""
        slopes, growth = self.sizes.growth()
        log_moments = np.outer(customers, growth)
        bounds = np.ceil(((log_moments + depth) / slopes).min(axis=1)).astype(np.int64)
        all_largest = customers * self.sizes.largest(math.exp(-depth))
        return np.asarray(np.minimum(bounds, all_largest))
