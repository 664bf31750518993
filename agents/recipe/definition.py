"""What a model's recipe states about itself. This module needs no torch."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from finalphase.envs import Problem
from finalphase.envs.part.problem import PROFILE

SWITCHES = ("features", "lookahead", "stock_value", "smoothing", "own_first_order")
SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval"}
    | {"lead_time_cv", "demand_rate_cv", "demand_size"}
)


@dataclass(frozen=True)
class Recipe:
    """The recipe of one model.

    Attributes:
        agent_name: its agent's class in `finalphase.agents`.
        switches_for: the switches that it reads on a problem.
        defaults: where its settings differ from those of `Settings`.
        stretches: whether its rollouts grow with the length of an episode.
    """

    agent_name: str
    switches_for: Callable[[Any], Collection[str]]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    stretches: bool = False


def _switches_for(problem: Problem) -> Collection[str]:
    # Random lead times have no expected reward, and smoothing builds on that.
    return set(SWITCHES) - {"lookahead", "smoothing"} if problem.has_random_lead_time else SWITCHES


PART_RECIPE = Recipe("Agent", _switches_for, stretches=True)
