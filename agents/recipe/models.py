"""The list of each model's recipe. This module needs no torch."""

from finalphase.agents.recipe.definition import PART_RECIPE, Recipe
from finalphase.agents.recipe.generalist.definition import RANGE_RECIPE
from finalphase.agents.recipe.kits.definition import KIT_RECIPE
from finalphase.envs.models import KITS, PART, RANGE, model_of

_RECIPES = {PART: PART_RECIPE, RANGE: RANGE_RECIPE, KITS: KIT_RECIPE}


def recipe_for(problem: object) -> Recipe:
    """The recipe of the problem's model."""
    return _RECIPES[model_of(problem, "a recipe")]
