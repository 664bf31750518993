"""What a learner of the model-free track is given: environments whose steps are counted against a budget."""

import os
import re
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase import agents
from finalphase.benchmark.running.metering import BudgetError, StepMeter
from finalphase.envs.core.modes import ACTIONS
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import known_keywords, one_of

__all__ = ["BudgetError", "EnvMaker", "StepMeter", "cannot_take_the_spaces"]

_OPTIONS = ("action", "observation", "reward", "autoreset_mode", "step_infos", "render_mode")


def cannot_take_the_spaces(error: Exception) -> bool:
    """Whether a learner's error says that an environment's spaces are not for it, as Stable-Baselines3's do."""
    names_a_space = re.search(r"\b(MultiDiscrete|Discrete|Box)\b|(action|observation).space", str(error), re.I)
    is_refusal = isinstance(error, AssertionError | AttributeError | TypeError | ValueError)
    return isinstance(error, NotImplementedError) or bool(is_refusal and names_a_space)


class EnvMaker:
    """The ``make_env`` of a learner."""

    def __init__(self, problem: AnyProblem, meter: StepMeter, seed: int) -> None:
        self._problem, self._meter, self._seed = problem, meter, seed
        self._made, self._process = 0, os.getpid()

    def __call__(self, num_envs: int | None = None, vector: str | None = None, **options: Any) -> Any:
        """A new environment of the run's problem, with the modes that the run fixes.

        Args:
            num_envs: if given, a vector environment of so many copies.
            vector: ``"gymnasium"`` (the default) or ``"sb3"``, the kind of vector environment.
            options: ``action``, and ``observation`` unless that is fixed; ``autoreset_mode`` or ``step_infos``
                for the two kinds of vector.
        """
        known_keywords(options, _OPTIONS, "make_env")
        options = {name: value for name, value in options.items() if value is not None}
        self._meter.require_fixed(options)
        options.update(self._meter.fixed)
        if one_of("action", options.get("action", "level"), ACTIONS) not in (
            known := model_of(self._problem).env_type.modes_type.action_modes
        ):
            raise NotImplementedError(f"this problem has no {options['action']} actions, only {' and '.join(known)}")
        env: Any
        env_id, copies = self._problem.env_id, 1 if num_envs is None else num_envs
        if num_envs is None and vector is None:
            env = gym.make(env_id, problem=self._problem, **options)
        elif one_of("vector", vector or "gymnasium", ("gymnasium", "sb3")) == "sb3":
            env = agents.FinalPhaseVecEnv(copies, self._problem, **options)
        else:
            env = gym.make_vec(env_id, copies, problem=self._problem, **options)
        base = getattr(env.unwrapped, "vector", env.unwrapped)
        self._meter.attach(base.simulator)
        # A learner that sets no seed repeats too. Subprocesses all start from one count, so they must differ otherwise.
        self._made += 1
        base.np_random = np.random.default_rng([self._seed, self._made, abs(os.getpid() - self._process)])
        return env
