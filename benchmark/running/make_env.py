"""What a learner of the model-free track is given: environments whose steps are counted against a budget."""

import traceback
from collections.abc import Mapping
from typing import Any

from finalphase.agents.make_env import MakeEnv, base_of
from finalphase.benchmark.running.metering import BudgetError, StepMeter
from finalphase.envs.models import AnyProblem

__all__ = ["BudgetError", "EnvMaker", "StepMeter", "cannot_take_the_spaces"]


class EnvMaker(MakeEnv):
    """The ``make_env`` of a run: that of `env_maker`, with a meter on each environment."""

    def __init__(self, problem: AnyProblem, meter: StepMeter, seed: int) -> None:
        super().__init__(problem, meter.fixed, seed)
        self._meter = meter

    def _require_fixed(self, options: Mapping[str, Any]) -> None:
        self._meter.require_fixed(options)

    def _simulated_env(self, num_envs: int | None, vector: str | None, options: Mapping[str, Any]) -> Any:
        env = super()._simulated_env(num_envs, vector, options)
        self._meter.attach(base_of(env).simulator)
        return env

    def _jax_env(self, options: Mapping[str, Any]) -> Any:
        env, params = super()._jax_env(options)
        from finalphase.benchmark.running.jax_env import metered  # JAX is optional

        return metered(env, self._meter), params


def cannot_take_the_spaces(error: Exception) -> bool:
    """Whether an error is a `NotImplementedError`, or Stable-Baselines3's own check of the action space."""
    if isinstance(error, NotImplementedError):
        return True
    if not (isinstance(error, AssertionError) and str(error).startswith("The algorithm only supports")):
        return False
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(modules) and modules[-1].startswith("stable_baselines3.")
