"""The two tracks, the names of their built-in agents, and what a suite is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from finalphase.agents.recipe.definition import SWITCHES
from finalphase.envs.models import AnyProblem

MODEL_AWARE, MODEL_FREE = TRACKS = ("model-aware", "model-free")
UNTUNED, SHIPPED, YARDSTICK = "ppo-untuned", "shipped", "yardstick"
PPO_ALONE, SETTLING_ALONE = "ppo-alone", "settling-alone"
# The end of a variant's name, with the switches that it turns off.
_ABLATIONS: Mapping[str, Sequence[str]] = {
    "": (),
    **{f"-no-{name.replace('_', '-')}": (name,) for name in SWITCHES},
    "-none-of-these": SWITCHES,
}
WITHOUT_SETTLING = {PPO_ALONE + ending: switches for ending, switches in _ABLATIONS.items()}
# Each variant of the recipe, with the switches that it turns off.
RECIPES: Mapping[str, Sequence[str]] = {
    **{"ppo" + ending: switches for ending, switches in _ABLATIONS.items()},
    **WITHOUT_SETTLING,
    SETTLING_ALONE: (),
}


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents and the number of seeds that they run by default, and their heading in a report."""

    problems: Mapping[str, AnyProblem]
    agents: Sequence[str]
    seeds: int = 3
    title: str = ""
