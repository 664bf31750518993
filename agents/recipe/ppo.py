"""The recipe's PPO: Stable-Baselines3's, with our networks, our training environment and a control variate.

A control variate, whose setting is called ``smoothing``, takes the randomness of demand out of a reward. A step in
which a customer comes sooner than expected looks worse than one with the same action and a long wait. The critic can
say by how much: the value after a customer less the value before, times the customers above expectation. That product
has mean 0 whatever the action, so subtracting it lowers the variance and changes no expected return.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.agents.optimiser import falling_rate
from finalphase.agents.recipe.actor_critic import RecipePolicy
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.storage import write_agent
from finalphase.agents.vec_env import FinalPhaseVecEnv
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.models import AnyProblem
from finalphase.support.arrays import Floats, Ints, Observations
from finalphase.support.files import StrPath

ProblemT = TypeVar("ProblemT", bound=AnyProblem)
NetworkT = TypeVar("NetworkT", bound=RecipePolicy)

_BATCH = 4_096  # observations that the actor is asked about at a time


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


class RecipeEnv(FinalPhaseVecEnv):
    """The base of the training environments, whose rewards rank policies as the true cost does, with less noise.

    A subclass gives those shaped, scaled rewards in ``_learning_rewards``. Logged returns are the true ones.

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


class Learner(Generic[ProblemT, NetworkT]):
    """A PPO model with the environment that it learns in. It is the base of the recipe's three agents.

    Attributes:
        model: the Stable-Baselines3 `PPO`. ``model.learn`` trains this agent further. Its own actions are
            quantities to order, whatever the agent's `predict` gives.
        steps_trained: the environment steps that PPO has learned from, over all calls of ``model.learn``.
        settling_steps: the further steps that were played to settle its orders; 0 for PPO alone.
        interrupted: whether training was stopped early by Ctrl-C.
    """

    policy_type: type[NetworkT]
    env_type: ClassVar[Callable[..., RecipeEnv]]

    def __init__(self, problem: ProblemT, settings: Settings, seed: int) -> None:
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self.steps_trained = 0
        self.settling_steps = 0
        self.interrupted = False
        self._deterministic = True

        stretched = settings.stretched_for(problem)
        self.env = self.env_type(problem, stretched)
        build = partial(
            PPO,
            self.policy_type,
            self.env,
            learning_rate=partial(falling_rate, stretched.learning_rate),
            n_steps=stretched.rollout_steps,
            batch_size=min(stretched.batch_size, stretched.copies * stretched.rollout_steps),
            n_epochs=stretched.epochs,
            gamma=1.0,  # episodes end by themselves, and any discounting is in the rewards
            gae_lambda=stretched.gae_lambda,
            clip_range=stretched.clip_range,
            rollout_buffer_class=RecipeBuffer,
            policy_kwargs={"problem": problem, "settings": stretched, "exploration": 1.0},
            device="cpu",
        )
        with one_thread():
            self.model = seeded_on_cpu(build, derived_seed(seed, "training"))
        # Not in `rollout_buffer_kwargs`, since `model.save` would then pickle this whole agent.
        assert isinstance(self.model.rollout_buffer, RecipeBuffer)
        self.model.rollout_buffer.learner = self

    @property
    def network(self) -> NetworkT:
        """The actor and the critic."""
        assert isinstance(self.model.policy, self.policy_type)
        return self.model.policy

    def actions_for(self, observations: Observations) -> Ints:
        """The network's own actions."""
        return in_batches(
            lambda batch: self.network.get_distribution(batch).get_actions(self._deterministic), observations
        )

    def sampling(self) -> Self:
        """This agent with the noise that it explores with."""
        noisy = copy.copy(self)
        noisy._deterministic = False
        return noisy

    def smoothed(self, rewards: Floats) -> Floats:
        """The last step's rewards less the control variate, if the model still learns in the agent's environment."""
        events = self.env.possible_events
        if self.model.env is not self.env or events is None:
            return rewards
        observations = torch.from_numpy(np.concatenate([events.before, *events.after]))
        with torch.no_grad():
            values = self.network.predict_values(observations).numpy().reshape(-1, len(rewards))
        worth_of_event = values[1:] - values[0]
        control_variate = (events.surprise * worth_of_event).sum(axis=0)
        return np.asarray(events.rewards - control_variate, np.float32)

    def set_exploration(self, exploration: float) -> None:
        """Set the share of the first exploration noise that is still forced on the actor."""
        self.network.exploration = exploration
        self.model.policy_kwargs["exploration"] = exploration  # for `model.save`

    def set_cutoff(self, remaining: float) -> None:
        """Place no later order with less than this time left."""
        self.network.cutoff = remaining
        self.model.policy_kwargs["cutoff"] = remaining  # for `model.save`

    def settle(self, on_step: Callable[[], object] | None = None) -> None:
        """Improve the trained agent's orders by rollouts, if its recipe has that stage.

        Args:
            on_step: called many times a second. If it raises, the agent keeps only the changes that were finished.
        """

    def save(self, path: StrPath) -> None:
        """Write the agent to one file, at exactly this path."""
        state = {
            "problem": self.problem.to_dict(),
            "settings": asdict(self.settings),
            "seed": self.seed,
            "steps_trained": self.steps_trained,
            "interrupted": self.interrupted,
            "reward_scale": self.env.scale,
            "exploration": self.network.exploration,
            "cutoff": self.network.cutoff,
            "settling_steps": self.settling_steps,
        }
        write_agent(path, state, {name: tensor.numpy() for name, tensor in self.network.state_dict().items()})


class RecipeBuffer(RolloutBuffer):
    """Counts the steps, applies the control variate and lowers the exploration noise, however ``learn`` was called.

    A model from ``PPO.load`` belongs to no learner. Its buffer then does none of that.
    """

    learner: Learner[Any, Any] | None = None

    def add(self, obs: np.ndarray, action: np.ndarray, reward: np.ndarray, *rest: Any, **named: Any) -> None:
        """Store one step of every copy."""
        if self.learner is not None:
            self.learner.steps_trained += self.n_envs
            reward = self.learner.smoothed(reward)
        super().add(obs, action, reward, *rest, **named)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """End a rollout."""
        if self.learner is not None:
            exploration = self.learner.settings.exploration_after(self.learner.steps_trained)
            self.learner.set_exploration(exploration)
        super().compute_returns_and_advantage(last_values, dones)


def in_batches(actions_of: Callable[[Tensor], Tensor], observations: Observations) -> Ints:
    """Ask a network for the actions of any number of observations, without gradients and in bounded memory."""
    with one_thread(), torch.no_grad():
        actions = [actions_of(batch) for batch in torch.from_numpy(observations).split(_BATCH)]
    return torch.cat(actions).numpy()
