"""What a learner of the model-free track is given: environments whose steps are counted against a budget."""

import mmap
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase import agents
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import known_keywords, one_of

_OPTIONS = ("action", "observation", "reward", "autoreset_mode", "step_infos", "render_mode")
_CALLS_BETWEEN_SUMS = 256


class BudgetError(RuntimeError):
    """A learner took more steps than its budget."""


class StepMeter:
    """Counts the steps of every environment of one run, in its copies and subprocesses too.

    Each process counts in a small file of its own in ``folder``.
    """

    def __init__(self, folder: Path, budget: int) -> None:
        self._folder, self._budget = folder, budget
        self._elsewhere = self._calls = 0

    def __call__(self, steps: int) -> None:
        own = _counter(self._folder, os.getpid())
        own[0] += steps
        if self._calls % _CALLS_BETWEEN_SUMS == 0:
            self._elsewhere = self.used() - own[0]
        self._calls += 1
        if own[0] + self._elsewhere > self._budget:
            self.check()

    def used(self) -> int:
        """The steps taken so far."""
        return sum(
            int(np.frombuffer(file.read_bytes().ljust(8, b"\0"), np.int64)[0]) for file in self._folder.iterdir()
        )

    def check(self) -> None:
        """Raise if the budget is passed."""
        if (used := self.used()) > self._budget:
            raise BudgetError(
                f"the learner passed its budget of {self._budget:,} steps, reaching {used:,}. Every step of every copy "
                "counts, and Stable-Baselines3 rounds the steps that it is asked for up to whole rollouts"
            )


@cache
def _counter(folder: Path, process: int) -> memoryview:
    with open(tempfile.mkstemp(dir=folder)[0], "r+b", buffering=0) as file:
        file.write(bytes(8))
        return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")


class EnvMaker:
    """The ``make_env`` of a learner."""

    def __init__(self, problem: AnyProblem, meter: StepMeter, seed: int) -> None:
        self._problem, self._meter, self._seed = problem, meter, seed
        self._made, self._process = 0, os.getpid()

    def __call__(self, num_envs: int | None = None, vector: str | None = None, **options: Any) -> Any:
        """A new environment of the run's problem, with realized rewards.

        Args:
            num_envs: if given, a vector environment of so many copies.
            vector: ``"gymnasium"`` (the default) or ``"sb3"``, the kind of vector environment.
            options: ``action`` and ``observation``; ``autoreset_mode`` or ``step_infos`` for the two kinds of vector.
        """
        known_keywords(options, _OPTIONS, "make_env")
        if options.pop("reward", "realized") != "realized":
            raise ValueError("the model-free track has realized rewards only")
        env: Any
        env_id, copies = model_of(self._problem).env_id, 1 if num_envs is None else num_envs
        if num_envs is None and vector is None:
            env = gym.make(env_id, problem=self._problem, **options)
        elif one_of("vector", vector or "gymnasium", ("gymnasium", "sb3")) == "sb3":
            env = agents.FinalPhaseVecEnv(copies, self._problem, **options)
        else:
            env = gym.make_vec(env_id, copies, problem=self._problem, **options)
        base = getattr(env.unwrapped, "vector", env.unwrapped)
        base.simulator.meter = self._meter
        # A learner that sets no seed repeats too. Subprocesses all start from one count, so they must differ otherwise.
        self._made += 1
        base.np_random = np.random.default_rng([self._seed, self._made, abs(os.getpid() - self._process)])
        return env
