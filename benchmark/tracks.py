"""The two tracks, the names of their built-in agents, and what a suite is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from finalphase.agents.recipe import SWITCHES
from finalphase.envs.models import AnyProblem

MODEL_AWARE, MODEL_FREE = TRACKS = ("model-aware", "model-free")
UNTUNED, SHIPPED, YARDSTICK = "ppo-untuned", "shipped", "yardstick"
# Each variant of the recipe, with the switches that it turns off.
RECIPES: Mapping[str, Sequence[str]] = {
    "ppo": (),
    **{f"ppo-no-{name.replace('_', '-')}": (name,) for name in SWITCHES},
    "ppo-none-of-these": SWITCHES,
}


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents and the number of seeds that they run by default, and their heading in a report."""

    problems: Mapping[str, AnyProblem]
    agents: Sequence[str]
    seeds: int = 3
    title: str = ""
