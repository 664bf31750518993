"""The vector environment behind Stable-Baselines3's `VecEnv` interface."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from finalphase.envs import FinalPhaseVectorEnv, Problem
from finalphase.envs.records import INFO_KEYS
from finalphase.support.arrays import Floats, Observations, Records


class FinalPhaseVecEnv(VecEnv):
    """Takes the arguments of `FinalPhaseVectorEnv`. It reports episode statistics itself, so it needs no monitor.

    With ``step_infos=False``, only the last step of an episode has anything in its info, which is faster.
    """

    def __init__(
        self, num_envs: int = 1, problem: Problem | None = None, *, step_infos: bool = True, **options: Any
    ) -> None:
        self.vector = FinalPhaseVectorEnv(num_envs, problem, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.modes, self.problem = self.vector.modes, self.vector.problem
        super().__init__(self.vector.num_envs, self.vector.single_observation_space, self.vector.single_action_space)
        self._step_infos = step_infos
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, np.int64)
        self._created = time.time()

    def reset(self) -> Observations:
        """Restart every copy, with the seeds given to `seed` since the last reset."""
        observations, _ = self.vector.reset(seed=self._seeds)
        self.reset_infos = self._infos(self.vector.simulator.outcomes)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Note the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those that end."""
        observations, rewards, done, _, _ = self.vector.step(self._actions)
        outcomes = self.vector.simulator.outcomes
        infos = self._infos(outcomes)
        self._returns += rewards
        self._lengths += 1
        if done.any():
            elapsed = round(time.time() - self._created, 6)
            for copy in np.flatnonzero(done).tolist():
                infos[copy]["terminal_observation"] = observations[copy]
                infos[copy]["episode"] = {"r": float(self._returns[copy]), "l": int(self._lengths[copy]), "t": elapsed}
            observations = self._restart(done)
        return observations, self._learning_rewards(outcomes).astype(np.float32), done, infos

    def _restart(self, chosen: np.ndarray) -> Observations:
        self._returns[chosen] = self._lengths[chosen] = 0
        return self.vector.reset(options={"reset_mask": chosen})[0]

    def _learning_rewards(self, outcomes: Records) -> Floats:
        return np.asarray(outcomes["reward"])

    def _infos(self, outcomes: Records) -> list[dict[str, Any]]:
        if not self._step_infos:
            return [{} for _ in range(self.num_envs)]
        keys = (*INFO_KEYS, "TimeLimit.truncated")
        return [dict(zip(keys, (*row, False), strict=True)) for row in outcomes[list(INFO_KEYS)].tolist()]

    def open_journal(self) -> None:
        """Start to record the outcome of every step."""
        self.vector.open_journal()

    def close_journal(self) -> Records:
        """Stop recording, and return the outcomes."""
        return self.vector.close_journal()

    def close(self) -> None:
        """Close any windows."""
        self.vector.close()

    def get_images(self) -> list[Any]:
        """One frame for each copy."""
        return list(self.vector.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute, once for each copy: they share all of them."""
        own_name = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.vector, own_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of all copies at once."""
        self._require_all(indices)
        setattr(self.vector, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call a method of the vector environment once, and repeat its result for each copy."""
        self._require_all(indices)
        return [getattr(self.vector, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True for a monitor alone, whose work this class does."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the copies share one environment, so this cannot apply to only some of them")
