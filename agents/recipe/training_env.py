"""The environment that the recipe learns in. Its rewards rank policies as the true cost does, with less noise."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.agents.recipe.settings import Settings
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs import Problem
from finalphase.envs.core.columns import POSITION, REMAINING, observations_of
from finalphase.envs.core.modes import Modes
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.part.lookahead import Outlook, opening_cost
from finalphase.envs.part.records import PartOutcomes, parameter_record
from finalphase.support.arrays import Floats, Ints, Observations

_SIZE_CLASSES = 6  # smoothing tells at most so many sizes of demand apart


def reward_scale(late_price: float, parts: float, dispersion: float = 1.0) -> float:
    """The money that one unit of learning reward stands for: it grows with the spread of total demand."""
    return late_price * math.sqrt(dispersion * (dispersion + parts)) / 4


@dataclass(frozen=True)
class PossibleEvents:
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
        self.possible_events: PossibleEvents | None = None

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
        self._law = DemandLaw(problem)
        self._opening = opening_cost(parameter_record(problem), Outlook.of(self._law)) if self._lookahead else 0.0
        self._most = Modes(problem, action="quantity").max_action
        self._last_charge = problem.horizon - problem.lead_time * self._lookahead
        self.scale = reward_scale(
            problem.late_price, problem.total_demand * problem.mean_size, problem.sizes.dispersion
        )
        self._largest_sizes, self._typical_sizes, self._size_chances = _size_classes(problem.sizes)

    def _typical_length(self) -> float:
        return float(self.problem.total_demand + self.problem.review_count)

    def _warm_up_actions(self, observations: Observations) -> Floats:
        ahead = self._law.in_lead_time(self.problem.horizon - observations[:, REMAINING])
        level = np.ceil((ahead + 1) * self.problem.mean_size) if self.problem.has_batches else np.ceil(ahead) + 1
        return np.asarray(np.clip(level - observations[:, POSITION], 0, self._most))

    def _learning_rewards(self, outcomes: PartOutcomes) -> Floats:
        start, end, held = outcomes.decided, outcomes.time, outcomes.position + outcomes.demand
        rewards = outcomes.reward + self._opening * outcomes.initial
        if self._settings.stock_value:
            # The parts that a demand takes are left out of the change in value: no action affects them.
            rewards += self._part_value(end) * held - self._part_value(start) * (held - outcomes.ordered)
        rewards /= self.scale
        if self._settings.smoothing and self._lookahead:
            remaining = self.problem.horizon - start
            counts = [outcomes.demands_before] if self.modes.observation == "count" else []
            before = observations_of(remaining, held, 0, *counts)
            counts = [count + 1 for count in counts]
            after = [observations_of(remaining, held - size, 0, *counts) for size in self._typical_sizes]
            self.possible_events = PossibleEvents(rewards, before, after, self._surprise(outcomes))
        return rewards

    def _part_value(self, time: Floats) -> Floats:
        return np.asarray(
            self.problem.late_price * np.exp(-self.problem.discount_rate * time) * (time < self._last_charge)
        )

    def _surprise(self, outcomes: PartOutcomes) -> Floats:
        """For each class of sizes, the customers that came less those that were expected."""
        start, end, variance = outcomes.decided, outcomes.time, self.problem.demand_rate_cv**2
        so_far = self._law.until(start)
        expected = self._law.until(np.minimum(end, self._last_charge)) - so_far
        if variance:  # the believed rate falls for as long as no demand comes
            learned = np.log1p(variance * np.maximum(expected, 0) / (1 + variance * so_far))
            expected = (1 / variance + outcomes.demands_before) * learned
        in_class = np.searchsorted(self._largest_sizes, outcomes.demand) == np.arange(len(self._size_chances))[:, None]
        came = in_class & (outcomes.demand > 0) & (end < self._last_charge)
        return np.asarray((came - self._size_chances[:, None] * expected) * (start < self._last_charge))


def _size_classes(sizes: Sizes) -> tuple[Ints, Ints, Floats]:
    """Classes with like shares of all parts: the largest size of all but the last, their mean sizes and chances."""
    chances = sizes.table(1e-12)
    parts = chances * np.arange(len(chances))
    shares = np.arange(1, _SIZE_CLASSES) / _SIZE_CLASSES
    largest = np.unique(np.searchsorted(np.cumsum(parts) / parts.sum(), shares))
    largest = largest[largest < len(chances) - 1]
    of_class, parts_of_class = (np.add.reduceat(column, [0, *(largest + 1)]) for column in (chances, parts))
    return largest, np.rint(parts_of_class / of_class).astype(np.int64), of_class
