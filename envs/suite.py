"""The ids of all environments, and the environments of the frozen problems."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import gymnasium as gym

from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.models import MODELS, SingleProblem, model_of

ALL_PROBLEMS: Mapping[str, SingleProblem] = MappingProxyType(
    {name: problem for model in MODELS for name, problem in model.suite.items()}
)


def env_id(name: str) -> str:
    """The id of a suite problem: ``one-year`` is ``FinalPhase-OneYear-v0``."""
    return f"FinalPhase-{name.title().replace('-', '')}-v0"


class SuiteEnv(FinalPhaseEnv):
    """The environment of one suite problem. For a problem of another model, calling it gives that model's own."""

    def __new__(cls, name: str = "basic", **options: Any) -> Any:
        problem = _frozen_problem(name, options)
        kind = model_of(problem).env_type
        return super().__new__(cls) if issubclass(cls, kind) else kind(problem, **options)

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(ALL_PROBLEMS[name], **options)


class SuiteVectorEnv(FinalPhaseVectorEnv):
    """The same for the vector environment."""

    def __new__(cls, name: str = "basic", num_envs: int = 1, **options: Any) -> Any:
        problem = _frozen_problem(name, options)
        kind = model_of(problem).vector_env_type
        return super().__new__(cls) if issubclass(cls, kind) else kind(num_envs, problem, **options)

    def __init__(self, name: str, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, ALL_PROBLEMS[name], **options)


KitSuiteEnv, KitSuiteVectorEnv = SuiteEnv, SuiteVectorEnv  # specs saved by release 0.2 point here


def _frozen_problem(name: str, keywords: Mapping[str, object]) -> SingleProblem:
    """The suite problem, unless the keywords try to change it."""
    problem = ALL_PROBLEMS[name]
    if changed := sorted(set(keywords) & {"problem", *problem.field_names()}):
        raise ValueError(f"{env_id(name)} is frozen, so {changed[0]} cannot be set: use {problem.env_id}")
    return problem


def register() -> None:
    """Register every id with Gymnasium."""
    for model in MODELS:
        single, vector = (f"finalphase.envs:{kind.__name__}" for kind in (model.env_type, model.vector_env_type))
        gym.register(model.env_id, single, vector_entry_point=vector)
    for name in ALL_PROBLEMS:
        single, vector = f"{__name__}:SuiteEnv", f"{__name__}:SuiteVectorEnv"
        gym.register(env_id(name), single, vector_entry_point=vector, kwargs={"name": name})
