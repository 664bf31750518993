"""The two tracks and their built-in agents: the short names that results keep, and the labels that a person reads."""

from collections.abc import Mapping, Sequence
from typing import Any

from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, LEARNERS, ONE_FILE_PPO
from finalphase.agents.recipe.settings import SWITCHES
from finalphase.baselines import BASELINES, KIT_BASELINES
from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.models import AnyProblem

MODEL_AWARE = "model-aware"  # an agent may use the whole problem
MODEL_FREE = "model-free"  # a learner has observations, rewards and spaces
TRACKS = (MODEL_AWARE, MODEL_FREE)

RECIPE = "ppo"  # on the model-aware track: PPO, then settling
PPO_ALONE = "ppo-alone"
SETTLING_ALONE = "settling-alone"
UNTUNED = "ppo-untuned"
SHIPPED = "shipped"
YARDSTICK = "yardstick"
SCRIPT = "__main__:"  # how the name of a learner from a script or a notebook begins

# The end of a variant's name, with the switches that it turns off.
_ABLATIONS: Mapping[str, Sequence[str]] = {
    "": (),
    **{f"-no-{name.replace('_', '-')}": (name,) for name in SWITCHES},
    "-none-of-these": SWITCHES,
}
WITHOUT_SETTLING = {PPO_ALONE + ending: switches for ending, switches in _ABLATIONS.items()}
# Each variant of the recipe, with the switches that it turns off.
RECIPES: Mapping[str, Sequence[str]] = {
    **{RECIPE + ending: switches for ending, switches in _ABLATIONS.items()},
    **WITHOUT_SETTLING,
    SETTLING_ALONE: (),
}

AGENTS = {
    MODEL_AWARE: (*RECIPES, UNTUNED, SHIPPED, *{**BASELINES, **KIT_BASELINES}),
    MODEL_FREE: (*LEARNER_FUNCTIONS, *LEARNERS, YARDSTICK),
}
UNSEEDED = (SHIPPED, *BASELINES, *KIT_BASELINES, YARDSTICK)
_MODEL_AWARE_AGENTS_OF: Mapping[type, Sequence[str]] = {
    Problem: (*RECIPES, UNTUNED, SHIPPED, *BASELINES),
    ProblemRange: (RECIPE, SHIPPED),
    KitProblem: (RECIPE, SHIPPED, *KIT_BASELINES),
}


def agents_for(problem: AnyProblem, track: str) -> Sequence[str]:
    """The built-in agents that can be asked to run on this type of problem."""
    if track == MODEL_FREE:
        return AGENTS[MODEL_FREE]
    return next(agents for kind, agents in _MODEL_AWARE_AGENTS_OF.items() if isinstance(problem, kind))


def column_name(agent: str, settings: Mapping[str, Any]) -> str:
    """The agent's name with its options. Runs with one such name are seeds of one experiment."""
    return _with_remarks(agent, "", settings)


def label(track: str, agent: str, settings: Mapping[str, Any]) -> str:
    """The name for tables and figures. It says what the agent is, and which options it had."""
    if track != MODEL_FREE:
        name, variant = _name_and_variant(agent)
        return _with_remarks(name, variant, settings)
    if is_modified(agent):
        return _with_remarks(agent, "modified", settings)
    name = agent.removeprefix(SCRIPT)
    has_a_built_ins_name = agent.startswith(SCRIPT) and name in AGENTS[MODEL_FREE]
    return _with_remarks(name, "yours" if has_a_built_ins_name else "", settings)


def _name_and_variant(agent: str) -> tuple[str, str]:
    """On the model-aware track. For ``ppo-alone-no-features``, they are "PPO alone" and "no-features"."""
    if agent in WITHOUT_SETTLING:
        return "PPO alone", agent.removeprefix(PPO_ALONE).removeprefix("-")
    if agent in (*RECIPES, SHIPPED):
        return "recipe", agent.removeprefix(RECIPE).removeprefix("-")
    return agent, ""


def is_modified(agent: str) -> bool:
    """Whether this built-in learner of the model-free track differs from the usual algorithm of its name."""
    return agent in (*LEARNERS, ONE_FILE_PPO, "ppo-count")  # only stored results name the last


def _with_remarks(name: str, remark: str, settings: Mapping[str, Any]) -> str:
    options = [f"{option}={value!r}" for option, value in settings.get("options", {}).items()]
    remarks = ", ".join(filter(None, [remark, *options]))
    return f"{name} ({remarks})" if remarks else name
