"""Putting observations and continuous actions on logarithmic scales, in training and afterwards."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

_CLIP = 5.0  # standard deviations; a rare input that is far larger would swing the policy at each update
_STRETCH = 4.0  # a step at the top of a continuous action's range is exp(this) times one at the bottom


def _symlog(observations: Any) -> np.ndarray:
    """Shrinks large numbers, so that differences near 0 keep their weight."""
    return np.asarray(np.sign(observations) * np.log1p(np.abs(observations)), np.float32)


def _stretched(actions: Any, space: spaces.Space[Any]) -> Any:
    """Continuous actions in [-1, 1], with finer steps at the low end. Others stay as they are."""
    if not isinstance(space, spaces.Box):
        return actions
    return np.clip(2 * np.expm1(_STRETCH * (actions + 1) / 2) / np.expm1(_STRETCH) - 1, -1, 1)


class _LogScales(VecEnvWrapper):
    def reset(self) -> np.ndarray:
        return _symlog(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(_stretched(actions, self.action_space))

    def step_wait(self) -> Any:
        observations, *rest = self.venv.step_wait()
        return _symlog(observations), *rest


def scaled(env: VecEnv) -> VecNormalize:
    """The environment that a baseline trains in."""
    return VecNormalize(_LogScales(env), gamma=1.0, clip_obs=_CLIP)


class Normalised:
    """A model together with its scales. It takes plain observations, so it can be scored exactly."""

    def __init__(self, model: Any, normaliser: VecNormalize) -> None:
        self.model, self._normaliser = model, normaliser

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        """Stable-Baselines3's interface."""
        actions, state = self.model.predict(self.scaled(observation), state, episode_start, deterministic)
        return _stretched(actions, self.model.action_space), state

    def scaled(self, observation: Any) -> Any:
        """Plain observations as the model's networks take them."""
        return self._normaliser.normalize_obs(_symlog(observation))

    @property
    def reward_scale(self) -> float:
        """The money that a value of 1 in those networks stands for."""
        return float(self._normaliser.unnormalize_reward(np.ones(1))[0])
