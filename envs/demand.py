"""Expected demand over time, and the moments at which the model changes."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammainccinv, pdtrc

from finalphase.envs.problem import Problem
from finalphase.support.arrays import Floats


def demand_ceiling(mean: float, cv: float = 0.0) -> int:
    """A count that demand with this mean passes with probability of about 1e-17 at most. ``cv`` is its rate's."""
    if cv:
        mean *= float(gammainccinv(cv**-2, 1e-17)) * cv**2 if cv > 1e-6 else 1 + 9 * cv
    return math.ceil(mean + 9 * math.sqrt(mean) + 18)


def demand_tail(count: int, mean: float | Floats, cv: float = 0.0) -> Floats:
    """The probability that demand with this mean passes ``count``."""
    return np.asarray(betainc(count + 1, cv**-2, mean / (cv**-2 + mean)) if cv > 1e-6 else pdtrc(count, mean))


def demand_quantile(chance: float, mean: float, cv: float = 0.0) -> int:
    """The least count, from the mean up, that demand passes with at most this probability."""
    counts = range(3 * demand_ceiling(mean, cv))
    return bisect_left(counts, True, int(mean), key=lambda count: bool(demand_tail(count, mean, cv) <= chance))


class DemandCurve:
    """The demand rate of a problem and its integrals. The rate is 0 outside the horizon."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.starts: Floats = np.array([*(start for start, _ in problem.profile), problem.horizon])
        self.rates: Floats = np.array([*(rate for _, rate in problem.profile), 0.0])
        self._totals = np.concatenate([[0.0], np.cumsum(self.rates[:-1] * np.diff(self.starts))])

    def rate(self, time: ArrayLike) -> Floats:
        """The rate in force from ``time`` on."""
        return np.asarray(self.rates[np.searchsorted(self.starts, np.asarray(time), side="right") - 1])

    def until(self, time: ArrayLike) -> Floats:
        """Expected demand from time 0 to ``time``."""
        return np.asarray(np.interp(np.asarray(time, dtype=np.float64), self.starts, self._totals))

    def in_lead_time(self, time: ArrayLike) -> Floats:
        """Expected demand in the lead time that follows ``time``."""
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
