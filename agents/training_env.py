"""The environment that the recipe learns in. Its rewards rank policies as the true cost does, with less noise."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.agents.settings import Settings
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs import KitProblem, Problem
from finalphase.envs.columns import POSITION, REMAINING, observations_of
from finalphase.envs.demand import DemandCurve
from finalphase.envs.lookahead import lead_time_demand_table, opening_cost
from finalphase.envs.records import parameter_record, position_of
from finalphase.support.arrays import Floats, Observations, Records


def reward_scale(problem: Problem | KitProblem) -> float:
    """The money that one unit of learning reward stands for: it grows with the spread of total demand."""
    return problem.late_price * math.sqrt(1 + problem.total_demand) / 4


@dataclass(frozen=True)
class Luck:
    """What could have happened in a step: the state just after the decision, and that after each kind of event.

    ``surprise`` is, for each kind, the number of events less its expectation. Its mean is 0 whatever the action,
    so a learner can take any multiple of it out of ``rewards`` and change no policy's expected return.
    """

    rewards: Floats
    before: Observations
    after: list[Observations]
    surprise: Floats


class RecipeEnv(FinalPhaseVecEnv):
    """Shaped, scaled rewards. Episode statistics still report the true return."""

    def __init__(self, problem: Any, settings: Settings, **modes: str) -> None:
        super().__init__(settings.copies, problem, step_infos=False, **modes)
        self._settings = settings
        self.scale = 1.0
        self.luck: Luck | None = None

    def stagger(self) -> Observations:
        """Spread the copies over the horizon, so that every rollout sees all of it. No one learns from these steps."""
        length = min(math.ceil(self._typical_length()), self._settings.steps // self.num_envs + 1)
        restarts = np.arange(self.num_envs) * length // self.num_envs
        observations = self.vector.simulator.observations
        for step in range(length):
            self.step(self._warm_up_actions(observations))
            observations = self._restart(restarts == step)
        return observations

    @abstractmethod
    def _typical_length(self) -> float:
        """The steps of an episode."""

    @abstractmethod
    def _warm_up_actions(self, observations: Observations) -> Floats:
        """Actions that keep a little more than lead-time demand in stock."""


class TrainingEnv(RecipeEnv):
    """The environment of one `Problem`, with quantity actions."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._lookahead = settings.lookahead and not problem.has_random_lead_time
        observation = "pipeline" if problem.has_random_lead_time else "count" if problem.demand_rate_cv else "position"
        reward = "expected" if self._lookahead else "realized"
        super().__init__(problem, settings, action="quantity", observation=observation, reward=reward)
        self._curve = DemandCurve(problem)
        table = lead_time_demand_table(self._curve)
        self._opening = opening_cost(parameter_record(problem, False), table) if self._lookahead else 0.0
        self._last_charge = problem.horizon - problem.lead_time * self._lookahead
        self.scale = reward_scale(problem)

    def _typical_length(self) -> float:
        return float(self.problem.total_demand + self.problem.review_count)

    def _warm_up_actions(self, observations: Observations) -> Floats:
        level = np.ceil(self._curve.in_lead_time(self.problem.horizon - observations[:, REMAINING])) + 1
        return np.asarray(np.clip(level - observations[:, POSITION], 0, self.modes.max_action))

    def _learning_rewards(self, outcomes: Records) -> Floats:
        start, end = outcomes["decided"], outcomes["time"]
        held = position_of(outcomes) + outcomes["demand"]
        rewards = outcomes["reward"] + self._opening * outcomes["initial"]
        if self._settings.stock_value:
            # The part that a demand takes is left out of the change in value: no action affects it.
            rewards += self._part_value(end) * held - self._part_value(start) * (held - outcomes["ordered"])
        rewards /= self.scale
        if self._settings.smoothing and self._lookahead:
            counts = [outcomes["demands_before"]] * (self.modes.observation == "count")
            before = observations_of(self.problem.horizon - start, held, 0, *counts)
            after = observations_of(self.problem.horizon - start, held - 1, 0, *(count + 1 for count in counts))
            self.luck = Luck(rewards, before, [after], self._surprise(outcomes)[None])
        return np.asarray(rewards)

    def _part_value(self, time: Floats) -> Floats:
        return np.asarray(
            self.problem.late_price * np.exp(-self.problem.discount_rate * time) * (time < self._last_charge)
        )

    def _surprise(self, outcomes: Records) -> Floats:
        start, end, variance = outcomes["decided"], outcomes["time"], self.problem.demand_rate_cv**2
        so_far = self._curve.until(start)
        expected = self._curve.until(np.minimum(end, self._last_charge)) - so_far
        if variance:  # the believed rate falls for as long as no demand comes
            learned = np.log1p(variance * np.maximum(expected, 0) / (1 + variance * so_far))
            expected = (1 / variance + outcomes["demands_before"]) * learned
        return np.asarray((outcomes["demand"] * (end < self._last_charge) - expected) * (start < self._last_charge))
