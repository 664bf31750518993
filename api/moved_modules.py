"""Keeps importable the old module paths that stored Stable-Baselines3 zips name."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released path below `finalphase`, with the modules that now hold its names.
MOVED = {
    "agents.agent": ["agents.recipe.part.agent"],
    "agents.generalist": ["agents.recipe.generalist"],
    "agents.generalist.network": ["agents.recipe.generalist.network"],
    "agents.kits": ["agents.recipe.kits"],
    "agents.kits.network": ["agents.recipe.kits.network"],
    "agents.learner": ["agents.recipe.ppo"],
    "agents.network": ["agents.recipe.actor_critic", "agents.recipe.part.network", "agents.optimiser"],
    "agents.settings": ["agents.recipe.settings"],
    "envs.problem": ["envs.part.problem"],
}


class MovedModuleFinder:
    """An import hook that serves the paths in `MOVED`."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        """Claim a released path, and leave all others to Python."""
        package, _, released_path = name.partition(".")
        if package == "finalphase" and released_path in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """A module that moved whole is its new self. One that was split looks each name up in its new homes."""
        released_path = module.__name__.removeprefix("finalphase.")
        homes = [f"finalphase.{home}" for home in MOVED[released_path]]
        if len(homes) == 1:
            sys.modules[module.__name__] = importlib.import_module(homes[0])
        else:
            module.__path__ = []  # it may have been a package, and Python imports no path below a plain module
            vars(module)["__getattr__"] = partial(_find_name, module.__name__, homes)


def _find_name(released_name: str, homes: Sequence[str], name: str) -> object:
    if not name.startswith("__"):
        for home in map(importlib.import_module, homes):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module {released_name!r} has no attribute {name!r}")


def serve_stored_paths() -> None:
    """Install the hook."""
    sys.meta_path.insert(0, MovedModuleFinder())
