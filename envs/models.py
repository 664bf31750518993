"""The list of models. Each is a type of problem with its own spaces, dynamics and rendering."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.kits.env import KitEnv, KitVectorEnv
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.part.problem import Problem
from finalphase.envs.ranges.env import RangeEnv, RangeVectorEnv
from finalphase.envs.ranges.problem import ProblemRange

SingleProblem = Problem | KitProblem  # those with an optimum of their own
AnyProblem = SingleProblem | ProblemRange


@dataclass(frozen=True, eq=False)
class Model:
    """A model's environments. ``own_field`` is in no other type of problem."""

    env_type: type[FinalPhaseEnv]
    vector_env_type: type[FinalPhaseVectorEnv]
    own_field: str

    def modes(self, problem: AnyProblem, **chosen: Any) -> BaseModes:
        """The problem with these modes, and the default for the others."""
        return self.env_type.modes_type(problem, **chosen)


PART = Model(env_type=FinalPhaseEnv, vector_env_type=FinalPhaseVectorEnv, own_field="initial_stock")
RANGE = Model(env_type=RangeEnv, vector_env_type=RangeVectorEnv, own_field="backorder_ratio")
KITS = Model(env_type=KitEnv, vector_env_type=KitVectorEnv, own_field="demand_rates")
MODELS = (PART, RANGE, KITS)


def model_of(problem: object, taker: str = "this") -> Model:
    """The model that a problem belongs to. If it is no problem, the error says what ``taker`` takes."""
    for model in MODELS:
        if isinstance(problem, model.env_type.problem_type):
            return model
    names = [model.env_type.problem_type.__name__ for model in MODELS]
    raise ValueError(f"{taker} takes a finalphase {', '.join(names[:-1])} or {names[-1]}, not {problem!r:.80}")


def problem_from_dict(values: Mapping[str, Any]) -> Any:
    """A problem of any type, from what its ``to_dict`` gave."""
    for model in MODELS:
        if model.own_field in values:
            return model.env_type.problem_type.from_dict(values)
    return Problem.from_dict(values)


def vector_env_for(problem: AnyProblem, num_envs: int, **options: Any) -> FinalPhaseVectorEnv:
    """The vector environment of a problem of any type."""
    return model_of(problem, "an environment").vector_env_type(num_envs, problem, **options)
