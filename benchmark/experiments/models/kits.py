"""The benchmark's suite for a depot with kits."""

from typing import Any, ClassVar

from finalphase.baselines import KIT_BASELINES, busiest_kits
from finalphase.benchmark.experiments.models.bench import Bench
from finalphase.benchmark.experiments.tracks import SHIPPED, Suite
from finalphase.envs import KIT_SUITE, KitProblem


class KitBench(Bench):
    """For a `KitProblem`."""

    suites: ClassVar = {
        "kits": Suite(KIT_SUITE, ("ppo", "busiest-kits", "full-kits", "empty-kits"), title="Repair kits")
    }
    agents = ("ppo", SHIPPED, *KIT_BASELINES)

    def yardstick(self, problem: KitProblem, observation: str | None) -> tuple[str, Any, Any]:
        return "the busiest kits kept full", busiest_kits(problem), problem
