"""MOVED: finalphase.agents.recipe.settings"""

from finalphase.agents.recipe.settings import SUPPORTED, SWITCHES

__all__ = ["SUPPORTED", "SWITCHES"]
