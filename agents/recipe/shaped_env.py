"""The base of the training environments, whose rewards rank policies as the true cost does, with less noise."""

import math
from abc import abstractmethod

import numpy as np

from finalphase.agents.recipe.control_variate import PossibleEvents
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs.models import AnyProblem
from finalphase.support.arrays import Floats, Observations


class RecipeEnv(FinalPhaseVecEnv):
    """Shaped, scaled rewards, which a subclass gives in ``_learning_rewards``. Logged returns are the true ones.

    Attributes:
        scale: the money that one unit of learning reward stands for.
        possible_events: what the control variate needs to know of the last step, or None if there is none.
    """

    def __init__(self, problem: AnyProblem, settings: Settings, **modes: str) -> None:
        super().__init__(settings.copies, problem, step_infos=False, **modes)
        self._settings = settings
        self.scale = 1.0
        self.possible_events: PossibleEvents | None = None

    def stagger(self) -> Observations:
        """Spread the copies over the horizon, so that every rollout sees all of it. No one learns from these steps."""
        steps_of_a_copy = self._settings.steps // self.num_envs + 1
        length = min(math.ceil(self._typical_length()), steps_of_a_copy)
        restart_steps = np.arange(self.num_envs) * length // self.num_envs
        observations = self.vector.simulator.observations
        for step in range(length):
            self.step(self._warm_up_actions(observations))
            observations = self._restart(restart_steps == step)
        return observations

    @abstractmethod
    def _typical_length(self) -> float:
        """The steps of an episode."""

    @abstractmethod
    def _warm_up_actions(self, observations: Observations) -> Floats:
        """Actions that keep a little more than lead-time demand in stock."""


def reward_scale(late_price: float, parts: float, dispersion: float = 1.0) -> float:
    """The money that one unit of learning reward stands for: it grows with the spread of total demand."""
    return late_price * math.sqrt(dispersion * (dispersion + parts)) / 4
