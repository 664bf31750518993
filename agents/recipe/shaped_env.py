"""The base of the training environments, whose rewards rank policies as the true cost does, with less noise.

A control variate, whose setting is called ``smoothing``, takes the randomness of demand out of a reward. A step in
which a customer comes sooner than expected looks worse than one with the same action and a long wait. The critic can
say by how much: the value after a customer less the value before, times the customers above expectation. That product
has mean 0 whatever the action, so subtracting it lowers the variance and changes no expected return.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from finalphase.agents.recipe.settings import Settings
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs.models import AnyProblem
from finalphase.support.arrays import Floats, Observations


@dataclass(frozen=True)
class PossibleEvents:
    """What could have happened in a step, in each copy of an environment.

    Attributes:
        rewards: the step's learning rewards.
        before: the observations just after the decision.
        after: for each kind of event, the observations if one had come at once.
        surprise: for each kind of event, a row with the number that came less the number that was expected.
    """

    rewards: Floats
    before: Observations
    after: list[Observations]
    surprise: Floats


def rewards_less_control_variate(events: PossibleEvents, critic: Callable[[Tensor], Tensor]) -> Floats:
    """The step's rewards, less what the critic thinks that its surprises were worth."""
    observations = torch.from_numpy(np.concatenate([events.before, *events.after]))
    with torch.no_grad():
        values = critic(observations).numpy().reshape(-1, len(events.rewards))
    worth_of_event = values[1:] - values[0]
    control_variate = (events.surprise * worth_of_event).sum(axis=0)
    return np.asarray(events.rewards - control_variate, np.float32)


class RecipeEnv(FinalPhaseVecEnv):
    """Shaped, scaled rewards, which a subclass gives in ``_learning_rewards``. Logged returns are the true ones.

    Attributes:
        scale: the money that one unit of learning reward stands for.
        possible_events: what the control variate needs to know of the last step, or None if there is none.
    """

    def __init__(self, problem: AnyProblem, settings: Settings, episode_steps: float, **modes: str) -> None:
        super().__init__(settings.copies, problem, step_infos=False, **modes)
        self._settings = settings
        self._episode_steps = episode_steps  # in a typical one
        self.scale = 1.0
        self.possible_events: PossibleEvents | None = None

    def stagger(self) -> Observations:
        """Spread the copies over the horizon, so that every rollout sees all of it. No one learns from these steps."""
        steps_of_a_copy = self._settings.steps // self.num_envs + 1
        length = min(math.ceil(self._episode_steps), steps_of_a_copy)
        restart_steps = np.arange(self.num_envs) * length // self.num_envs
        observations = self.vector.simulator.observations
        for step in range(length):
            self.step(self._warm_up_actions(observations))
            observations = self._restart(restart_steps == step)
        return observations

    @abstractmethod
    def _warm_up_actions(self, observations: Observations) -> Floats:
        """Actions that keep a little more than lead-time demand in stock."""


def reward_scale(late_price: float, parts: float, dispersion: float = 1.0) -> float:
    """The money that one unit of learning reward stands for: it grows with the spread of total demand."""
    return late_price * math.sqrt(dispersion * (dispersion + parts)) / 4
