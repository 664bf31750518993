"""Keeps the module paths of earlier releases importable, since users' programs, pickles and specs hold them."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released path below `finalphase`, with the modules that now hold its names.
MOVED = {
    "agents.agent": ["agents.recipe.part.agent", "agents.recipe.loading"],
    "agents.distribution": ["agents.recipe.distribution"],
    "agents.features": ["agents.recipe.part.features"],
    "agents.generalist": ["agents.recipe.generalist"],
    "agents.generalist.agent": ["agents.recipe.generalist.agent"],
    "agents.generalist.network": ["agents.recipe.generalist.network"],
    "agents.generalist.recipe": ["agents.recipe.settings"],
    "agents.generalist.training_env": ["agents.recipe.generalist.training_env"],
    "agents.kits": ["agents.recipe.kits"],
    "agents.kits.agent": ["agents.recipe.kits.agent"],
    "agents.kits.network": ["agents.recipe.kits.network"],
    "agents.kits.recipe": ["agents.recipe.settings"],
    "agents.learner": ["agents.recipe.ppo"],
    "agents.loading": ["agents.recipe.loading"],
    "agents.model_free.bell": ["agents.model_free.logistic"],
    "agents.model_free.groups": ["agents.model_free.shared_seeds"],
    "agents.models": ["agents.recipe.settings"],
    "agents.network": ["agents.recipe.actor_critic", "agents.recipe.part.network", "agents.optimiser"],
    "agents.paired_play": ["agents.recipe.settling.paired_play"],
    "agents.settings": ["agents.recipe.settings"],
    "agents.settling": ["agents.recipe.settling.stages"],
    "agents.storage": ["agents.recipe.storage"],
    "agents.training": ["agents.recipe.training"],
    "agents.training_env": [
        "agents.recipe.shaped_env",
        "agents.recipe.part.training_env",
        "agents.recipe.control_variate",
    ],
    "baselines.integration": ["baselines.dynamic.equation"],
    "baselines.memoryless": ["baselines.uncertain.memoryless"],
    "baselines.models": ["baselines.by_name", "baselines.reference"],
    "baselines.optimal_policy": ["baselines.dynamic.policy"],
    "baselines.rollouts": ["baselines.random_lead_times.rollouts"],
    "baselines.tuning": ["baselines.random_lead_times.search", "baselines.random_lead_times.best_known"],
    "baselines.values": ["baselines.dynamic.values", "baselines.dynamic.limits"],
    "benchmark.figures": ["benchmark.reporting.figures", "benchmark.reporting.policy_figures", "support.pictures"],
    "benchmark.frozen_source": ["benchmark.running.frozen_source"],
    "benchmark.measure": ["benchmark.running.measure"],
    "benchmark.metering": ["benchmark.running.metering"],
    "benchmark.model_free": ["benchmark.running.make_env"],
    "benchmark.models": ["benchmark.experiments.suites", "benchmark.running.scores"],
    "benchmark.models.bench": ["benchmark.experiments.suites", "benchmark.running.scores"],
    "benchmark.models.kits": ["benchmark.experiments.suites", "benchmark.running.scores"],
    "benchmark.models.parts": ["benchmark.experiments.suites", "benchmark.running.scores"],
    "benchmark.models.ranges": ["benchmark.experiments.suites", "benchmark.running.scores"],
    "benchmark.parts": ["planning.parts"],
    "benchmark.purchase_plan": ["planning.purchase_plan"],
    "benchmark.report": ["benchmark.reporting.report"],
    "benchmark.runner": ["benchmark.running.runner"],
    "benchmark.runs": ["benchmark.experiments.runs"],
    "benchmark.scorecard": ["benchmark.experiments.scorecard"],
    "benchmark.sheets": ["planning.tables.sheets"],
    "benchmark.staircase": ["benchmark.running.staircase"],
    "benchmark.store": ["benchmark.running.store"],
    "benchmark.suites": ["benchmark.experiments.suites", "benchmark.experiments.tracks"],
    "benchmark.summary": ["benchmark.reporting.summary"],
    "benchmark.table_encodings": ["planning.tables.encodings"],
    "benchmark.table_files": ["planning.tables.files"],
    "benchmark.table_headers": ["planning.tables.headers"],
    "benchmark.table_numbers": ["planning.tables.numbers"],
    "benchmark.tracks": ["benchmark.experiments.tracks", "benchmark.experiments.suites"],
    "benchmark.user_code": ["benchmark.experiments.user_code"],
    "benchmark.variation": ["planning.variation"],
    "benchmark.versions": ["benchmark.running.versions"],
    "benchmark.worker": ["benchmark.running.worker"],
    "envs.arrays": ["support.arrays", "support.compiling"],
    "envs.base": ["envs.core.env_base"],
    "envs.checks": ["support.checks"],
    "envs.columns": ["envs.core.observations", "envs.part.observations"],
    "envs.dynamics": ["envs.part.step"],
    "envs.fields": ["envs.core.fields"],
    "envs.files": ["support.files"],
    "envs.journal": ["envs.core.journal"],
    "envs.kits.dynamics": ["envs.kits.step"],
    "envs.lookahead": ["envs.part.lookahead"],
    "envs.modes": ["envs.core.base_modes", "envs.part.modes"],
    "envs.outcomes": ["envs.core.outcomes"],
    "envs.part_simulator": ["envs.part.simulator"],
    "envs.part_suites": ["envs.part.suites"],
    "envs.playing": ["envs.core.playing"],
    "envs.policy": ["envs.core.base_policy", "envs.part.policy"],
    "envs.problem": ["envs.part.problem"],
    "envs.ranges.dynamics": ["envs.ranges.drawing", "envs.part.lookahead"],
    "envs.records": ["envs.part.records"],
    "envs.rendering": ["envs.core.rendering", "envs.part.rendering"],
    "envs.replay": ["envs.demand.replay"],
    "envs.shortages": ["envs.demand.shortages"],
    "envs.simulator": ["envs.core.simulator", "envs.core.reset_options"],
    "envs.single": ["envs.final_phase_env", "envs.kits.env", "envs.ranges.env"],
    "envs.sizes": ["envs.demand.sizes", "envs.demand.customers"],
    "envs.streams": ["envs.core.streams"],
    "envs.vector": ["envs.final_phase_vector_env", "envs.kits.env", "envs.ranges.env"],
    "planning.history.counts": [
        "planning.history.reading.columns",
        "planning.history.reading.totals",
        "planning.history.reading.entries",
        "planning.history.reading",
    ],
    "planning.history.dates": ["planning.history.reading.dates"],
    "planning.history.layouts": ["planning.history.reading.stated", "planning.history.reading.header"],
    "planning.history.long": ["planning.history.reading.entries"],
    "planning.history.periods": ["planning.history.reading.periods", "planning.history.reading.timeline"],
    "planning.history.record": [
        "planning.history.reading.entries",
        "planning.history.reading.adding",
        "support.arrays",
    ],
    "planning.history.timeline": ["planning.history.reading.timeline"],
    "planning.history.wide": ["planning.history.reading.entries"],
    "planning.history.words": ["planning.history.reading.words"],
    "scoring.borrowing": ["scoring.playing.copying"],
    "scoring.calling": ["scoring.playing.interfaces", "scoring.playing.views", "scoring.playing.adapters"],
    "scoring.driving": ["scoring.playing.stages", "scoring.layers"],
    "scoring.episodes": ["scoring.pricing.episodes"],
    "scoring.evidence": ["scoring.playing.mismatches"],
    "scoring.exact": ["scoring.pricing.exact"],
    "scoring.kit_regret": ["scoring.pricing.kits"],
    "scoring.order_functions": ["scoring.playing.adapters", "scoring.playing.stages"],
    "scoring.players": ["scoring.playing.players"],
    "scoring.playing.calling": ["scoring.playing.interfaces", "scoring.playing.views", "scoring.playing.adapters"],
    "scoring.playing.driving": ["scoring.playing.stages", "scoring.layers"],
    "scoring.playing.evidence": ["scoring.playing.mismatches"],
    "scoring.playing.rules": ["scoring.playing.adapters", "scoring.playing.stages"],
    "scoring.propagation": ["scoring.pricing.propagation"],
    "scoring.regret": ["scoring.pricing.pricer"],
    "scoring.switching": ["scoring.pricing.switching"],
    "scoring.wrappers": ["scoring.layers"],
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


def serve_released_paths() -> None:
    """Install the hook."""
    sys.meta_path.insert(0, MovedModuleFinder())
