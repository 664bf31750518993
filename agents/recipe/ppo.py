"""The recipe's PPO: Stable-Baselines3's, with our networks, our training environment and a control variate."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.agents.optimiser import falling_rate
from finalphase.agents.recipe.actor_critic import ProblemT, RecipePolicy
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.shaped_env import RecipeEnv, rewards_less_control_variate
from finalphase.agents.recipe.storage import StoredAgent, write_agent
from finalphase.envs.core.streams import derived_seed
from finalphase.support.arrays import Floats, Ints, Observations
from finalphase.support.files import StrPath

NetworkT = TypeVar("NetworkT", bound=RecipePolicy[Any, Any, Any])

_BATCH = 4_096  # observations that the actor is asked about at a time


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
        if self.model.env is not self.env or self.env.possible_events is None:
            return rewards
        return rewards_less_control_variate(self.env.possible_events, self.network.predict_values)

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
        stored = StoredAgent(
            problem=self.problem,
            settings=self.settings,
            seed=self.seed,
            steps_trained=self.steps_trained,
            interrupted=self.interrupted,
            reward_scale=self.env.scale,
            exploration=self.network.exploration,
            cutoff=self.network.cutoff,
            settling_steps=self.settling_steps,
            weights={name: tensor.numpy() for name, tensor in self.network.state_dict().items()},
        )
        write_agent(path, stored)


class RecipeBuffer(RolloutBuffer):
    """Counts the steps, applies the control variate and lowers the exploration noise, however ``learn`` was called.

    A model from ``PPO.load`` belongs to no learner. Its buffer then does none of that.
    """

    learner: Learner[Any, Any] | None = None

    def add(
        self,
        obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        episode_start: np.ndarray,
        value: Tensor,
        log_prob: Tensor,
    ) -> None:
        """Store one step of every copy."""
        if self.learner is not None:
            self.learner.steps_trained += self.n_envs
            reward = self.learner.smoothed(reward)
        super().add(obs, action, reward, episode_start, value, log_prob)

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
