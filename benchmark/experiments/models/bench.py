"""What the benchmark needs to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

from finalphase.baselines import solve
from finalphase.benchmark.experiments.tracks import Suite
from finalphase.scoring import score

_CHECKPOINT_EPISODES = 500


class Bench(ABC):
    """One model's suites and scores. The defaults serve any problem that `solve` takes."""

    suites: ClassVar[Mapping[str, Suite]]
    agents: ClassVar[Sequence[str]]  # the built-in ones of the model-aware track

    def suite_like(self, problem: Any) -> str:
        """The suite whose agents and seeds a problem gets if it is in none."""
        return next(iter(self.suites))

    def shipped_name(self, problem_name: str) -> str:
        """The name of the agent that is shipped for a suite problem."""
        return problem_name

    def episodes(self, problem: Any) -> int:
        """How many a score plays by default, if it is not exact."""
        return self._affordable(2_000, problem)

    def scores(self, problem: Any, agent: Any, where: Any, episodes: int) -> dict[str, Any]:
        """The entries of a run's result that come from scoring its agent."""
        result = score(agent, where, episodes=episodes)
        explained = score(agent, where, "regret", episodes=episodes) if result.method == "exact" else result
        return {
            "score": {**result.to_dict(), "regret": explained.regret and asdict(explained.regret)},
            "first_order": getattr(agent, "first_order", None),
            "reference_first_order": solve(problem).first_order,
        }

    def task_scores(self, problem: Any, agent: Any, where: Any, episodes: int) -> dict[str, Any]:
        """`scores`, for a learner on the scorecard."""
        return self.scores(problem, agent, where, episodes)

    def quick_gap(self, problem: Any, agent: Any, where: Any, episodes: int, method: str | None) -> float | None:
        """The gap of a checkpoint."""
        return score(agent, where, method, episodes=min(episodes, _CHECKPOINT_EPISODES)).gap

    @abstractmethod
    def yardstick(self, problem: Any, observation: str | None) -> tuple[str, Any, Any]:
        """The best simple rule that needs no more than this observation: in words, itself, and where to score it."""

    def _affordable(self, episodes: int, problem: Any) -> int:
        return max(min(episodes, int(2e6 / problem.mean_steps)), 20)
