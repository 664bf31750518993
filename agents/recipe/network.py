"""MOVED: finalphase.agents.recipe.actor_critic finalphase.agents.recipe.part.network finalphase.agents.optimiser"""

from finalphase.agents.optimiser import FAST_ADAM
from finalphase.agents.recipe.actor_critic import RecipePolicy
from finalphase.agents.recipe.part.network import LevelPolicy

__all__ = ["FAST_ADAM", "LevelPolicy", "RecipePolicy"]
