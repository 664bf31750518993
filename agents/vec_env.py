"""The vector environment behind Stable-Baselines3's `VecEnv` interface."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from finalphase.envs import FinalPhaseVectorEnv
from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.models import AnyProblem, problem_from_dict, vector_env_for
from finalphase.support.arrays import Floats, Observations


class FinalPhaseVecEnv(VecEnv):
    """Takes the arguments of `FinalPhaseVectorEnv`, and a problem of any type. It needs no monitor.

    With ``step_infos=False``, only the last step of an episode has anything in its info, which is faster.
    """

    def __init__(
        self,
        num_envs: int = 1,
        problem: AnyProblem | Mapping[str, Any] | None = None,
        *,
        step_infos: bool = True,
        **options: Any,
    ) -> None:
        checked = problem_from_dict(problem or {}) if problem is None or isinstance(problem, Mapping) else problem
        self.vector: FinalPhaseVectorEnv = vector_env_for(
            checked, num_envs, autoreset_mode=AutoresetMode.DISABLED, **options
        )
        super().__init__(self.vector.num_envs, self.vector.single_observation_space, self.vector.single_action_space)
        self._step_infos = step_infos
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, np.int64)
        self._created = time.time()

    @property
    def modes(self) -> BaseModes:
        """The problem, with the observation, action and reward modes and the dials."""
        return self.vector.modes

    @property
    def problem(self) -> Any:
        """The problem that the environment was made with. It cannot be changed."""
        return self.vector.problem

    @problem.setter
    def problem(self, problem: Any) -> None:
        self.vector.problem = problem

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it fixes all episodes from the next one on."""
        return self.vector.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.vector.np_random = generator
        self._reset_seeds()

    def reset(self) -> Observations:
        """Restart every copy, with what was given to `seed` and `set_options` since the last reset."""
        names = {name for options in self._options for name in options}
        options = {name: [given.get(name) for given in self._options] for name in names}
        observations, _ = self.vector.reset(seed=self._seeds, options=options)
        self.reset_infos = self._infos(self.vector.simulator.outcomes)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Note the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those that end."""
        observations, rewards, done, _, _ = self.vector.step(self._actions)
        outcomes = self.vector.simulator.outcomes
        infos = self._infos(outcomes)
        learning_rewards = self._learning_rewards(outcomes).astype(np.float32)
        self._returns += rewards
        self._lengths += 1
        if done.any():
            elapsed = round(time.time() - self._created, 6)
            for copy in np.flatnonzero(done).tolist():
                infos[copy]["terminal_observation"] = observations[copy]
                infos[copy]["episode"] = {"r": float(self._returns[copy]), "l": int(self._lengths[copy]), "t": elapsed}
            observations = self._restart(done)
        return observations, learning_rewards, done, infos

    def _restart(self, chosen: np.ndarray) -> Observations:
        self._returns[chosen] = 0
        self._lengths[chosen] = 0
        observations, _ = self.vector.reset(options={"reset_mask": chosen})
        return observations

    def _learning_rewards(self, outcomes: Any) -> Floats:
        """The rewards that a learner gets. A subclass takes its own model's outcomes, and may shape them."""
        if self.modes.dials:
            return self.vector.simulator.paid
        return np.asarray(outcomes.reward)

    def _infos(self, outcomes: Any) -> list[dict[str, Any]]:
        if not self._step_infos:
            return [{} for _ in range(self.num_envs)]
        names = self.vector.simulator.info_keys
        keys = (*names, "TimeLimit.truncated")
        columns = [getattr(outcomes, name).tolist() for name in names]
        columns.append([False] * self.num_envs)  # episodes are never truncated
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def run_on_base(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call ``function(vector environment, *arguments)``."""
        return self.vector.run_on_base(function, *arguments)

    def close(self) -> None:
        """Close any windows."""
        self.vector.close()

    def get_images(self) -> list[Any]:
        """One frame for each copy."""
        return list(self.vector.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute, once for each copy: they share all but the hidden rate and the current problem."""
        if attr_name in ("hidden_rate", "current_problem"):
            values = getattr(self.vector, attr_name)
            return [values[copy] for copy in self._get_indices(indices)]
        vector_name = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        return [getattr(self.vector, vector_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of all copies at once."""
        self._require_all(indices)
        if attr_name in self.problem.field_names():
            self.problem = self.problem.replace(**{attr_name: value})
        elif attr_name in ("observation", "action", "reward", *DIALS):
            raise AttributeError(f"{attr_name} cannot be set: make a new environment with {attr_name}={value!r}")
        elif attr_name == "np_random":
            self.np_random = value
        else:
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
