"""MOVED: finalphase.agents.recipe.settings"""

from types import ModuleType

from finalphase.agents.recipe import settings


def recipe_for(problem: object) -> ModuleType:
    """Callers of ``recipe_for(problem).switches_for(problem)`` now want `settings.switches_for`."""
    return settings
