"""The models. Each is a type of problem with its own spaces, dynamics and rendering."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.rendering import KitRenderer
from finalphase.envs.kits.simulator import KitModes, KitSimulator
from finalphase.envs.modes import BaseModes, Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.problem import Problem
from finalphase.envs.ranges.problem import ProblemRange
from finalphase.envs.ranges.simulator import RangeModes, RangeSimulator
from finalphase.envs.rendering import PartRenderer, Renderer
from finalphase.envs.simulator import Simulator

AnyProblem = Problem | ProblemRange | KitProblem


@dataclass(frozen=True)
class Model:
    """The parts that the shared environments are put together from. ``own_field`` is in no other type of problem."""

    problem_type: type[AnyProblem]
    own_field: str
    env_id: str
    modes: Callable[..., BaseModes]
    simulator: Callable[[Any, int], Simulator]
    renderer: Callable[[str], Renderer]


PART = Model(Problem, "initial_stock", "FinalPhase-v0", Modes, PartSimulator, PartRenderer)
RANGE = Model(ProblemRange, "backorder_ratio", "FinalPhaseRange-v0", RangeModes, RangeSimulator, PartRenderer)
KITS = Model(KitProblem, "demand_rates", "FinalPhaseKits-v0", KitModes, KitSimulator, KitRenderer)
MODELS = (PART, RANGE, KITS)


def model_of(problem: object) -> Model:
    """The model that a problem belongs to."""
    for model in MODELS:
        if isinstance(problem, model.problem_type):
            return model
    raise ValueError(f"problem must be a finalphase Problem, ProblemRange or KitProblem, not {problem!r}")


def problem_from_dict(values: Mapping[str, Any]) -> AnyProblem:
    """A problem of any type, from what its ``to_dict`` gave."""
    return next((model for model in MODELS if model.own_field in values), PART).problem_type.from_dict(values)


def simulator_for(modes: BaseModes, copies: int) -> Simulator:
    """A bare simulator, with no environment round it."""
    return model_of(modes.problem).simulator(modes, copies)
