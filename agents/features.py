"""What the networks see: the observation, measured against demand. No cost enters here."""

import math
from dataclasses import dataclass

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.arrays import Observations
from finalphase.envs.demand import DemandCurve


@dataclass(frozen=True)
class View:
    """A batch of observations: inputs for each network, and the demand that sets the scale of a level."""

    actor: Observations
    critic: Observations
    lead_time_demand: Observations
    remaining_demand: Observations
    can_arrive: Observations


class Features:
    """Turns observations into inputs that have no unit of time. With ``rich=False``, it only rescales them."""

    def __init__(self, problem: Problem, rich: bool) -> None:
        self._problem, self._rich = problem, rich
        self._curve = DemandCurve(problem)
        self._total, self._mean_rate = problem.total_demand, problem.mean_rate
        self._too_late = 0.0 if problem.has_random_lead_time else problem.lead_time

    def __call__(self, observations: Observations) -> View:
        problem, total = self._problem, self._total
        remaining, position, initial = np.ascontiguousarray(observations[:, :3].T)
        time = problem.horizon - remaining.astype(np.float64)
        so_far = self._curve.until(time)
        ahead = np.maximum(self._curve.until(time + problem.lead_time) - so_far, 0).astype(np.float32)
        to_come = np.maximum(total - so_far, 0).astype(np.float32)
        window = np.maximum(remaining - np.float32(self._too_late), 0)  # the time left for orders to arrive in
        inputs = [2 * remaining / problem.horizon - 1, position / (total + 1), initial]
        if self._rich:
            demands = window * self._mean_rate
            inputs += [
                np.log1p(demands) - math.log1p(total) / 2,
                np.exp(-4 * demands),
                np.arcsinh((position - ahead) / np.sqrt(ahead + 1)),
                np.arcsinh((position - to_come) / np.sqrt(to_come + 1)),
            ]
            if len(problem.profile) > 1:
                usual = self._mean_rate * problem.lead_time
                inputs += [
                    np.log1p(to_come) - math.log1p(total) / 2,
                    np.arcsinh((ahead - usual) / math.sqrt(usual + 1)),
                    self._curve.rate(time) / problem.peak_rate,
                ]
        actor = np.stack(inputs, axis=1, dtype=np.float32)
        critic = actor
        if observations.shape[1] > 3:
            critic = np.concatenate([actor, np.arcsinh(observations[:, 3:] / np.sqrt(ahead + 1)[:, None])], axis=1)
        return View(actor, critic, ahead, to_come, window > 0)
