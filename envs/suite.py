"""The ids of all environments, and the environments of the frozen problems."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import gymnasium as gym

from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.kits.problem import KIT_SUITE
from finalphase.envs.models import MODELS, SingleProblem, model_of
from finalphase.envs.part.problem import BATCH_SUITE, PROBLEMS, UNCERTAIN_SUITE

ALL_PROBLEMS: Mapping[str, SingleProblem] = MappingProxyType(
    {**PROBLEMS, **UNCERTAIN_SUITE, **BATCH_SUITE, **KIT_SUITE}
)


def env_id(name: str) -> str:
    """The id of a suite problem: ``one-year`` is ``FinalPhase-OneYear-v0``.

    Args:
        name: a key of ``ALL_PROBLEMS``.
    """
    return f"FinalPhase-{name.title().replace('-', '')}-v0"


class SuiteEnv(FinalPhaseEnv):
    """The entry point of a suite problem's id. Calling it gives the environment of that problem's model."""

    def __new__(cls, name: str = "basic", **options: Any) -> Any:
        problem = _frozen_problem(name, options)
        return model_of(problem).env_type(problem, **options)


class SuiteVectorEnv(FinalPhaseVectorEnv):
    """The same for the vector environment."""

    def __new__(cls, name: str = "basic", num_envs: int = 1, **options: Any) -> Any:
        problem = _frozen_problem(name, options)
        return model_of(problem).vector_env_type(num_envs, problem, **options)


# Specs saved by release 0.2 point here.
KitSuiteEnv = SuiteEnv
KitSuiteVectorEnv = SuiteVectorEnv


def _frozen_problem(name: str, keywords: Mapping[str, object]) -> SingleProblem:
    """The suite problem, unless the keywords try to change it."""
    problem = ALL_PROBLEMS[name]
    changed = sorted(set(keywords) & {"problem", *problem.field_names()})
    if changed:
        raise ValueError(f"{env_id(name)} is frozen, so {changed[0]} cannot be set: use {problem.env_id}")
    return problem


def register() -> None:
    """Register every id with Gymnasium. Users' saved specs hold these entry points, so they never change."""
    for model in MODELS:
        gym.register(
            model.env_type.problem_type.env_id,
            entry_point=f"finalphase.envs:{model.env_type.__name__}",
            vector_entry_point=f"finalphase.envs:{model.vector_env_type.__name__}",
        )
    for name in ALL_PROBLEMS:
        gym.register(
            env_id(name),
            entry_point="finalphase.envs.suite:SuiteEnv",
            vector_entry_point="finalphase.envs.suite:SuiteVectorEnv",
            kwargs={"name": name},
        )
