"""MOVED: finalphase.agents.recipe.part.features"""

from finalphase.agents.recipe.part.features import Features, View

__all__ = ["Features", "View"]
