"""Putting observations and continuous actions on logarithmic scales, in training and afterwards."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

RecurrentState = tuple[np.ndarray, ...] | None

_CLIP = 5.0  # standard deviations; a rare input that is far larger would swing the policy at each update
_STRETCH = 4.0  # a step at the top of a continuous action's range is exp(this) times one at the bottom


def _symlog(observations: VecEnvObs) -> np.ndarray:
    """Shrinks large numbers, so that differences near 0 keep their weight."""
    values = np.asarray(observations)
    return np.asarray(np.sign(values) * np.log1p(np.abs(values)), np.float32)


def _stretched(actions: np.ndarray, space: spaces.Space[Any]) -> np.ndarray:
    """Continuous actions in [-1, 1], with finer steps at the low end. Others stay as they are."""
    if not isinstance(space, spaces.Box):
        return actions
    grown = np.expm1(_STRETCH * (actions + 1) / 2)
    return np.asarray(np.clip(2 * grown / np.expm1(_STRETCH) - 1, -1, 1))


class _LogScales(VecEnvWrapper):
    def reset(self) -> np.ndarray:
        return _symlog(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(_stretched(actions, self.action_space))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return _symlog(observations), rewards, dones, infos


def scaled(env: VecEnv, log_scales: bool = True) -> VecNormalize:
    """The environment that a modified learner trains in."""
    if not log_scales:
        return VecNormalize(env, gamma=1.0)
    return VecNormalize(_LogScales(env), gamma=1.0, clip_obs=_CLIP)


class Normalised:
    """A model together with its scales. It takes plain observations, so it can be scored exactly.

    Attributes:
        model: the Stable-Baselines3 model, which takes `scaled` observations.
    """

    def __init__(self, model: BaseAlgorithm, normaliser: VecNormalize, log_scales: bool = True) -> None:
        self.model = model
        self._normaliser = normaliser
        self._log_scales = log_scales

    @property
    def normaliser(self) -> VecNormalize:
        """The statistics of observations and rewards, to be saved beside the model."""
        return self._normaliser

    def predict(
        self,
        observation: np.ndarray,
        state: RecurrentState = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, RecurrentState]:
        """Stable-Baselines3's interface."""
        actions, state = self.model.predict(self.scaled(observation), state, episode_start, deterministic)
        if self._log_scales:
            actions = _stretched(actions, self.model.action_space)
        return actions, state

    def scaled(self, observation: np.ndarray) -> np.ndarray:
        """Plain observations as the model's networks take them."""
        if self._log_scales:
            observation = _symlog(observation)
        return np.asarray(self._normaliser.normalize_obs(observation))

    @property
    def reward_scale(self) -> float:
        """The money that a value of 1 in those networks stands for."""
        return float(self._normaliser.unnormalize_reward(np.ones(1))[0])
