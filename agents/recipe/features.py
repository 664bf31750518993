"""What the networks see: the observation, measured against demand. No cost enters here."""

import math
from dataclasses import dataclass

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.core.columns import DEMANDS, SHARED
from finalphase.envs.demand.law import DemandLaw
from finalphase.support.arrays import Observations


@dataclass(frozen=True)
class View:
    """A batch of observations: inputs for each network, and the parts asked for, which set the scale of a level.

    The actor sees time, and what is known of an uncertain rate. The position enters when its level becomes an order.
    """

    actor: Observations
    critic: Observations
    lead_time_demand: Observations
    remaining_demand: Observations
    can_arrive: Observations


class Features:
    """Turns observations into inputs that have no unit of time. With ``rich=False``, it only rescales them."""

    def __init__(self, problem: Problem, rich: bool) -> None:
        self._problem, self._rich = problem, rich
        self._law = DemandLaw(problem)
        self._total, self._mean_rate = problem.total_demand, problem.mean_rate
        self._size, self._dispersion = problem.mean_size, problem.sizes.dispersion
        self._too_late = 0.0 if problem.has_random_lead_time else problem.lead_time

    def __call__(self, observations: Observations) -> View:
        problem, total = self._problem, self._total
        remaining, position, initial = np.ascontiguousarray(observations[:, :SHARED].T)
        time = problem.horizon - remaining.astype(np.float64)
        so_far = self._law.until(time)
        ahead = np.maximum(self._law.until(time + problem.lead_time) - so_far, 0).astype(np.float32)
        to_come = np.maximum(total - so_far, 0).astype(np.float32)
        window = np.maximum(remaining - np.float32(self._too_late), 0)  # the time left for orders to arrive in
        mean_rate: float | Observations = self._mean_rate
        belief, pipeline = [], observations[:, SHARED:].T
        if problem.demand_rate_cv and len(pipeline) == 1:
            factor = self._law.believed_factor(time, observations[:, DEMANDS]).astype(np.float32)
            doubt = (1 + problem.demand_rate_cv**2 * observations[:, DEMANDS]) ** -0.5
            ahead, to_come, mean_rate = ahead * factor, to_come * factor, mean_rate * factor
            belief, pipeline = [np.log(factor) / max(problem.demand_rate_cv, 0.3), 2 * doubt - 1], pipeline[:0]
        of_time = [2 * remaining / problem.horizon - 1, initial, *belief]
        of_stock = [position / ((total + 1) * self._size)]
        parts_ahead, parts_to_come = ahead * self._size, to_come * self._size
        if self._rich:
            demands = window * mean_rate
            of_time += [np.log1p(demands) - math.log1p(total) / 2, np.exp(-demands / 2), np.exp(-4 * demands)]
            of_stock += [np.arcsinh((position - mean) / self.spread_of(mean)) for mean in (parts_ahead, parts_to_come)]
            if len(problem.profile) > 1:
                usual = self._mean_rate * problem.lead_time
                of_time += [
                    np.log1p(to_come) - math.log1p(total) / 2,
                    np.arcsinh((ahead - usual) / math.sqrt(usual + 1)),
                    self._law.rate(time) / problem.peak_rate,
                ]
        of_stock += [np.arcsinh(column / self.spread_of(parts_ahead)) for column in pipeline]
        critic = np.stack(of_time + of_stock, axis=1, dtype=np.float32)
        actor = critic[:, : len(of_time)]
        return View(actor, critic, parts_ahead, parts_to_come, window > 0)

    def spread_of(self, parts: Observations) -> Observations:
        """The standard deviation of demand with this mean, raised so that it is at least one customer's worth."""
        return np.asarray(np.sqrt(self._dispersion * (parts + self._dispersion)))
