"""The ``make_env`` that a learner is given, in a run of the benchmark and outside one."""

import multiprocessing
import os
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase import agents
from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.models import AnyProblem, model_of
from finalphase.envs.part.modes import ACTIONS
from finalphase.support.checks import known_keywords, one_of, whole

_OPTIONS = ("action", "observation", "reward", "autoreset_mode", "step_infos", "six_values", "render_mode")
_VECTORS = ("gymnasium", "sb3", "jax")


def env_maker(problem: AnyProblem, *, seed: int = 0, **modes: str | float) -> "MakeEnv":
    """The ``make_env`` that a run gives a learner, but with no budget. Use it to try a learner outside a run.

    Args:
        problem: a `Problem`, `ProblemRange` or `KitProblem`.
        seed: fixes the demands of environments that the learner does not seed itself.
        modes: the ``observation`` and ``reward`` of a task. Rewards are the realized ones by default.
            A dial's keyword, such as ``reward_delay=16``, turns that dial in every environment.

    Example:
        ```python
        make_env = env_maker(Problem(horizon=1), observation="pipeline")  # the task "short"
        observation, info = make_env().reset()
        ```
    """
    model_of(problem, "env_maker").modes(problem, **dials_among(modes))  # refuses a bad dial now
    return MakeEnv(problem, modes, whole("seed", seed))


def dials_among(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of an environment's keywords that are dials."""
    return {name: keywords[name] for name in DIALS if name in keywords}


def require_task_modes(fixed: Mapping[str, object], asked: Mapping[str, object]) -> None:
    """Refuse another observation, reward or dial than the fixed one. If any mode is fixed, so is every dial."""
    for name in ("observation", "reward"):
        if name in fixed and asked.get(name, fixed[name]) != fixed[name]:
            raise ValueError(
                f"this run has {fixed[name]} {name}s only, but the learner asked for {name}={asked[name]!r}"
            )
    for name, value in dials_among(asked).items():
        required = fixed.get(name, getattr(BaseModes, name))
        if fixed and value != required:
            raise ValueError(
                f"this run has {name}={required!r}, but the learner asked for an environment with {name}={value!r}. "
                "A learner cannot turn a dial: make_env sets them"
            )


class MakeEnv:
    """Makes environments of one problem, with some modes fixed. It can be sent to a subprocess."""

    def __init__(self, problem: AnyProblem, fixed: Mapping[str, Any], seed: int) -> None:
        self._problem = problem
        self._fixed = {"reward": "realized", **fixed}
        self._seed = seed
        self._made = 0
        self._home_process = os.getpid()
        # multiprocessing numbers a process's children in order. Those of the learner come after this one.
        self._last_child: tuple[int, ...] = multiprocessing.Process()._identity

    def __call__(self, num_envs: int | None = None, vector: str | None = None, **options: Any) -> Any:
        """A new environment.

        Args:
            num_envs: if given, a vector environment of so many copies.
            vector: its kind: ``"gymnasium"`` (the default) or ``"sb3"``. ``"jax"`` gives ``(env, params)``.
            options: ``action``, and ``observation`` unless that is fixed. The three kinds of vector also take
                ``autoreset_mode``, ``step_infos`` and ``six_values``, in that order.
        """
        known_keywords(options, (*_OPTIONS, *DIALS), "make_env")
        if vector is not None:
            one_of("vector", vector, _VECTORS)
        options = {name: value for name, value in options.items() if value is not None}
        self._require_fixed(options)
        options = {name: value for name, value in options.items() if name not in DIALS} | self._fixed
        if "action" in options:
            self._require_action(options["action"])
        if vector != "jax":
            return self._simulated_env(num_envs, vector, options)
        if num_envs is not None:
            raise ValueError('make_env(vector="jax") takes no num_envs: make copies with jax.vmap')
        from finalphase.envs.jax import make_env_and_params  # JAX is optional

        return make_env_and_params(self._problem, **options)

    def _require_fixed(self, options: Mapping[str, Any]) -> None:
        require_task_modes(self._fixed, options)

    def _require_action(self, action: str) -> None:
        known = model_of(self._problem).env_type.modes_type.action_modes
        if one_of("action", action, ACTIONS) not in known:
            raise NotImplementedError(f"this problem has no {action} actions, only {' and '.join(known)}")

    def _simulated_env(self, num_envs: int | None, vector: str | None, options: Mapping[str, Any]) -> Any:
        env: Any
        copies = 1 if num_envs is None else num_envs
        if vector == "sb3":
            env = agents.FinalPhaseVecEnv(copies, self._problem, **options)
        elif vector is None and num_envs is None:
            env = gym.make(self._problem.env_id, problem=self._problem, **options)
        else:
            env = gym.make_vec(self._problem.env_id, copies, problem=self._problem, **options)
        # With this, a learner that sets no seed repeats too.
        self._made += 1
        base_of(env).np_random = np.random.default_rng([self._seed, self._made, *self._place_of_process()])
        return env

    def _place_of_process(self) -> list[int]:
        """Numbers that tell a learner's subprocesses apart, and are the same whenever the learner is run again."""
        if os.getpid() == self._home_process:
            return [0]
        lineage = multiprocessing.current_process()._identity[len(self._last_child) - 1 :]
        if lineage and lineage[0] > self._last_child[-1]:
            return [lineage[0] - self._last_child[-1], *lineage[1:]]
        return [0, os.getpid()]  # it was started in some other way, so it can only be kept distinct


def base_of(env: Any) -> Any:
    """The finalphase environment within one that `MakeEnv` has made."""
    return getattr(env.unwrapped, "vector", env.unwrapped)
