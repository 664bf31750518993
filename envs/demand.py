"""Expected demand over time, and the moments at which the model changes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.problem import Problem
from finalphase.support.arrays import Floats


def demand_ceiling(mean: float) -> int:
    """A count that a Poisson variable with this mean passes with probability below 1e-17."""
    return math.ceil(mean + 9 * math.sqrt(mean) + 18)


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

    def reviews(self) -> Floats:
        """The review times, computed as the dynamics compute them."""
        return np.arange(1.0, self.problem.review_count + 1) * (self.problem.review_interval or 0.0)

    def knots(self) -> Floats:
        """Times from -L to P between which the rate is constant and lead-time demand is linear."""
        return np.unique(np.concatenate([self.starts, self.starts - self.problem.lead_time]))
