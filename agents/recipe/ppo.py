"""Stable-Baselines3's PPO as every recipe sets it up: its two schedules, the smoothed reward, and saving."""

import copy
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from finalphase.agents.isolation import one_thread
from finalphase.agents.recipe.network import RecipePolicy
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.storage import StoredAgent, write_agent
from finalphase.agents.recipe.training_env import RecipeEnv
from finalphase.envs.core.streams import derived_seed
from finalphase.support.arrays import Floats, Ints, Observations
from finalphase.support.files import StrPath

_BATCH = 4_096


def falling_rate(first: float, share_left: float, least_share: float = 0.02) -> float:
    """The learning rate. PPO asks for it after a rollout, so without a floor a run's last update would do nothing."""
    return first * max(share_left, least_share)


class Learner:
    """A PPO model with the environment that it learns in.

    Attributes:
        model: the Stable-Baselines3 `PPO`. ``model.learn`` trains this agent further. Its own actions are
            quantities to order, whatever the agent's `predict` gives.
        steps_trained: the environment steps that PPO has learned from, over all calls of ``model.learn``.
        settling_steps: the further steps that were played to settle its orders.
        interrupted: whether training was stopped early by Ctrl-C.
    """

    policy_type: ClassVar[type[RecipePolicy]]
    env_type: ClassVar[type[RecipeEnv]]
    problem: Any

    def __init__(self, problem: Any, settings: Settings, seed: int) -> None:
        self.problem, self.settings, self.seed = problem, settings, seed
        self.steps_trained = self.settling_steps = 0
        self.interrupted = False
        self._deterministic = True
        settings = settings.stretched_for(problem)
        self.env = self.env_type(problem, settings)
        with one_thread():
            self.model = PPO(
                self.policy_type,
                self.env,
                learning_rate=partial(falling_rate, settings.learning_rate),
                n_steps=settings.rollout_steps,
                batch_size=min(settings.batch_size, settings.copies * settings.rollout_steps),
                n_epochs=settings.epochs,
                gamma=1.0,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                policy_kwargs={"problem": problem, "settings": settings, "exploration": 1.0},
                seed=derived_seed(seed, "training"),
                device="cpu",
            )
        self.model.rollout_buffer = _ReportingBuffer(self)

    @property
    def network(self) -> Any:
        """The actor and the critic."""
        return self.model.policy

    def set_exploration(self, exploration: float) -> None:
        """Set the share of the first exploration noise that is still forced on the actor."""
        self.network.exploration = self.model.policy_kwargs["exploration"] = exploration

    def set_cutoff(self, remaining: float) -> None:
        """Place no later order with less than this time left."""
        self.network.cutoff = self.model.policy_kwargs["cutoff"] = remaining

    def settle(self) -> None:
        """Improve the trained agent's orders by paired play, if its recipe has that stage."""

    def sampling(self) -> Self:
        """This agent with the noise that it explores with."""
        noisy = copy.copy(self)
        noisy._deterministic = False
        return noisy

    def save(self, path: StrPath) -> None:
        """Write the agent to one file, at exactly this path."""
        weights = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        facts = self.problem, self.settings, self.seed, self.steps_trained, self.interrupted, self.env.scale
        write_agent(
            path, StoredAgent(*facts, self.network.exploration, self.network.cutoff, self.settling_steps, weights)
        )

    def actions_for(self, observations: Observations) -> Ints:
        """The network's own actions."""
        with one_thread(), torch.no_grad():
            batches = torch.from_numpy(observations).split(_BATCH)
            parts = [self.network.get_distribution(batch).get_actions(self._deterministic) for batch in batches]
        return torch.cat(parts).numpy()

    def smoothed(self, rewards: Floats) -> Floats:
        """The last step's rewards, less the luck of what happened in it, as the learner's own critic values that."""
        events = self.env.possible_events if self.model.env is self.env else None
        if events is None:
            return rewards
        with torch.no_grad():
            seen = torch.from_numpy(np.concatenate([events.before, *events.after]))
            values = self.network.predict_values(seen).numpy().reshape(-1, len(rewards))
        return np.asarray(events.rewards - (events.surprise * (values[1:] - values[0])).sum(axis=0), np.float32)


class _ReportingBuffer(RolloutBuffer):
    """Every step that PPO learns from passes through here, however ``learn`` was called."""

    def __init__(self, learner: Learner) -> None:
        model = learner.model
        spaces = model.observation_space, model.action_space
        super().__init__(model.n_steps, *spaces, "cpu", model.gae_lambda, model.gamma, model.n_envs)
        self._learner = learner

    def add(self, obs: np.ndarray, action: np.ndarray, reward: np.ndarray, *rest: Any) -> None:
        self._learner.steps_trained += self.n_envs
        super().add(obs, action, self._learner.smoothed(reward), *rest)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        learner = self._learner
        learner.set_exploration(learner.settings.exploration_after(learner.steps_trained))
        super().compute_returns_and_advantage(last_values, dones)
