"""Keeps importable the old module paths that stored Stable-Baselines3 zips name."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "finalphase.agents.agent": "finalphase.agents.recipe.part.agent",
    "finalphase.agents.generalist": "finalphase.agents.recipe.generalist",
    "finalphase.agents.generalist.network": "finalphase.agents.recipe.generalist.network",
    "finalphase.agents.kits": "finalphase.agents.recipe.kits",
    "finalphase.agents.kits.network": "finalphase.agents.recipe.kits.network",
    "finalphase.agents.learner": "finalphase.agents.recipe.ppo",
    "finalphase.agents.network": "finalphase.agents.recipe.part.network",
    "finalphase.agents.settings": "finalphase.agents.recipe.settings",
    "finalphase.envs.problem": "finalphase.envs.part.problem",
}


class MovedModules(MetaPathFinder, Loader):
    """An import hook that gives, for each old path, the module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim an old path, and leave all others to Python."""
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the real module in the place of the empty one that Python made."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
