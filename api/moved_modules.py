"""Keeps the module paths of earlier releases importable, since users' programs, pickles and specs hold them."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released path below `finalphase`, with the modules that now hold its names.
MOVED = {
    "agents.agent": ["agents.recipe.part.agent"],
    "agents.distribution": ["agents.recipe.distribution"],
    "agents.features": ["agents.recipe.features"],
    "agents.generalist": ["agents.recipe.generalist"],
    "agents.generalist.agent": ["agents.recipe.generalist.agent"],
    "agents.generalist.network": ["agents.recipe.generalist.network"],
    "agents.generalist.recipe": ["agents.recipe.generalist.definition"],
    "agents.generalist.training_env": ["agents.recipe.generalist.training_env"],
    "agents.kits": ["agents.recipe.kits"],
    "agents.kits.agent": ["agents.recipe.kits.agent"],
    "agents.kits.network": ["agents.recipe.kits.network"],
    "agents.kits.recipe": ["agents.recipe.kits.definition"],
    "agents.learner": ["agents.recipe.ppo"],
    "agents.loading": ["agents.recipe.loading"],
    "agents.model_free.bell": ["agents.model_free.logistic"],
    "agents.model_free.groups": ["agents.model_free.shared_seeds"],
    "agents.models": ["agents.recipe.models"],
    "agents.network": ["agents.recipe.network"],
    "agents.paired_play": ["agents.recipe.settling.paired_play"],
    "agents.settings": ["agents.recipe.settings"],
    "agents.settling": ["agents.recipe.settling.stages"],
    "agents.storage": ["agents.recipe.storage"],
    "agents.training": ["agents.recipe.training"],
    "agents.training_env": ["agents.recipe.training_env"],
    "benchmark.frozen_source": ["benchmark.running.frozen_source"],
    "benchmark.measure": ["benchmark.running.measure"],
    "benchmark.metering": ["benchmark.running.metering"],
    "benchmark.model_free": ["benchmark.running.make_env"],
    "benchmark.models": ["benchmark.experiments.models"],
    "benchmark.models.bench": ["benchmark.experiments.models.bench"],
    "benchmark.models.kits": ["benchmark.experiments.models.kits"],
    "benchmark.models.parts": ["benchmark.experiments.models.parts"],
    "benchmark.models.ranges": ["benchmark.experiments.models.ranges"],
    "benchmark.runner": ["benchmark.running.runner"],
    "benchmark.runs": ["benchmark.experiments.runs"],
    "benchmark.scorecard": ["benchmark.experiments.scorecard"],
    "benchmark.staircase": ["benchmark.running.staircase"],
    "benchmark.store": ["benchmark.running.store"],
    "benchmark.suites": ["benchmark.experiments.suites"],
    "benchmark.tracks": ["benchmark.experiments.tracks"],
    "benchmark.user_code": ["benchmark.experiments.user_code"],
    "benchmark.versions": ["benchmark.running.versions"],
    "benchmark.worker": ["benchmark.running.worker"],
    "envs.base": ["envs.core.env_base"],
    "envs.columns": ["envs.core.columns"],
    "envs.dynamics": ["envs.part.dynamics"],
    "envs.fields": ["envs.core.fields"],
    "envs.journal": ["envs.core.journal"],
    "envs.lookahead": ["envs.part.lookahead"],
    "envs.modes": ["envs.core.modes"],
    "envs.outcomes": ["envs.core.outcomes"],
    "envs.part_simulator": ["envs.part.simulator"],
    "envs.part_suites": ["envs.part.suites"],
    "envs.playing": ["envs.core.playing"],
    "envs.policy": ["envs.core.policy"],
    "envs.problem": ["envs.part.problem"],
    "envs.records": ["envs.part.records"],
    "envs.rendering": ["envs.core.rendering"],
    "envs.replay": ["envs.demand.replay"],
    "envs.shortages": ["envs.demand.shortages"],
    "envs.simulator": ["envs.core.simulator"],
    "envs.single": ["envs.final_phase_env"],
    "envs.sizes": ["envs.demand.sizes"],
    "envs.streams": ["envs.core.streams"],
    "envs.vector": ["envs.final_phase_vector_env"],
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
            vars(module)["__getattr__"] = partial(_find_name, module.__name__, homes)


def _find_name(released_name: str, homes: Sequence[str], name: str) -> object:
    if not name.startswith("__"):
        for home in map(importlib.import_module, homes):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module {released_name!r} has no attribute {name!r}")


def serve_released_paths() -> None:
    """Install the hook."""
    sys.meta_path.insert(0, MovedModuleFinder())
