"""The two tracks, and the names of their built-in agents."""

from collections.abc import Mapping, Sequence

from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, LEARNERS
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
