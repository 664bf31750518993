"""The environment that the recipe learns in. Its rewards rank policies as the true cost does, with less noise."""

import math
from collections.abc import Callable

import numpy as np

from finalphase.agents.settings import Settings
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs import Problem
from finalphase.envs.demand import DemandCurve
from finalphase.envs.lookahead import lead_time_demand_table, opening_cost
from finalphase.envs.records import position_of
from finalphase.support.arrays import Floats, Observations, Records


def reward_scale(problem: Problem) -> float:
    """The money that one unit of learning reward stands for: it grows with the spread of total demand."""
    return problem.late_price * math.sqrt(1 + problem.total_demand) / 4


class TrainingEnv(FinalPhaseVecEnv):
    """Quantity actions, and shaped, scaled rewards. Episode statistics still report the true return."""

    # The learner's estimate of the value of each observation. `Agent` sets it once the model exists.
    critic: Callable[[Observations], Observations]

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._lookahead = settings.lookahead and not problem.has_random_lead_time
        super().__init__(
            settings.copies,
            problem,
            step_infos=False,
            action="quantity",
            observation="pipeline" if problem.has_random_lead_time else "position",
            reward="expected" if self._lookahead else "realized",
        )
        self._settings = settings
        self._curve = DemandCurve(problem)
        parameters = self.vector.simulator.parameters
        self._opening = opening_cost(parameters, lead_time_demand_table(self._curve)) if self._lookahead else 0.0
        self._last_charge = problem.horizon - problem.lead_time * self._lookahead
        self.scale = reward_scale(problem)

    def stagger(self) -> Observations:
        """Spread the copies over the horizon, so that every rollout sees all of it. No one learns from these steps."""
        episode = math.ceil(self.problem.total_demand) + self.problem.review_count
        length = min(episode, self._settings.steps // self.num_envs + 1)
        restarts = np.arange(self.num_envs) * length // self.num_envs
        observations = self.vector.simulator.observations
        for step in range(length):
            level = np.ceil(self._curve.in_lead_time(self.problem.horizon - observations[:, 0])) + 1
            self.step(np.clip(level - observations[:, 1], 0, self.modes.max_action))
            observations = self._restart(restarts == step)
        return observations

    def _learning_rewards(self, outcomes: Records) -> Floats:
        settings = self._settings
        start, end, demand = outcomes["decided"], outcomes["time"], outcomes["demand"]
        held = position_of(outcomes) + demand
        rewards = outcomes["reward"] + self._opening * outcomes["initial"]
        if settings.stock_value:
            # The part that a demand takes is left out of the change in value: no action affects it.
            rewards += self._part_value(end) * held - self._part_value(start) * (held - outcomes["ordered"])
        rewards /= self.scale
        if settings.smoothing and self._lookahead:
            rewards -= self._surprise(start, end, demand) * self._value_of_demand(start, held)
        return np.asarray(rewards)

    def _part_value(self, time: Floats) -> Floats:
        return self.problem.late_price * np.exp(-self.problem.discount_rate * time) * (time < self._last_charge)

    def _surprise(self, start: Floats, end: Floats, demand: Floats) -> Floats:
        """Demand in the step less its expectation: mean 0 whatever the action, so any multiple of it is harmless."""
        expected = self._curve.until(np.minimum(end, self._last_charge)) - self._curve.until(start)
        return np.asarray((demand * (end < self._last_charge) - expected) * (start < self._last_charge))

    def _value_of_demand(self, start: Floats, held: Records) -> Floats:
        """What one more demand would change, as the learner's own critic sees it."""
        before = np.column_stack([self.problem.horizon - start, held, np.zeros(len(held))]).astype(np.float32)
        values = self.critic(np.concatenate([before, before - np.array([0, 1, 0], np.float32)]))
        return np.asarray(values[len(held) :] - values[: len(held)])
