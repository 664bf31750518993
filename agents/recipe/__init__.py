"""The recipe: PPO that is told the model, and the settling that follows it."""

from finalphase.agents.recipe.definition import PART_RECIPE, SUPPORTED, SWITCHES, Recipe

__all__ = ["PART_RECIPE", "SUPPORTED", "SWITCHES", "Recipe"]
