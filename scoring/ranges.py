"""Scoring one agent on many problems of a range."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.ranges.frozen import held_out_problems
from finalphase.envs.ranges.problem import SYMBOLS, quantities_of
from finalphase.scoring.methods import OUTSIDE_THE_RANGE, scores_on
from finalphase.scoring.playing.players import home_of, needs_no_env, problem_of
from finalphase.scoring.result import Score


@dataclass(frozen=True, repr=False)
class RangeScore:
    """A `Score` for each problem, and the spread of their gaps."""

    problems: list[Problem]
    scores: list[Score]

    @property
    def gaps(self) -> list[float]:
        """The gap on each problem whose optimal cost is positive, as it is without initial stock."""
        return [result.gap for result in self.scores if result.gap is not None]

    @property
    def median(self) -> float:
        """The median gap."""
        return float(np.median(self.gaps))

    @property
    def percentile_95(self) -> float:
        """The gap that 95% of the problems stay below."""
        return float(np.percentile(self.gaps, 95))

    @property
    def worst(self) -> float:
        """The largest gap."""
        return max(self.gaps)

    @property
    def method(self) -> str:
        """The method of the scores, or several joined by "and"."""
        return " and ".join(sorted({result.method for result in self.scores}))

    def to_dict(self) -> dict[str, Any]:
        """The summary, and for each problem its six quantities and the main figures of its score."""
        rows = [
            {
                **dict(zip(SYMBOLS, quantities_of(problem), strict=True)),
                **{name: getattr(result, name) for name in ("method", "cost", "stderr", "reference_cost", "gap")},
            }
            for problem, result in zip(self.problems, self.scores, strict=True)
        ]
        return {**{name: getattr(self, name) for name in ("method", "median", "percentile_95", "worst")}, "rows": rows}

    def __repr__(self) -> str:
        spread = f"median {self.median:.3%}, 95th percentile {self.percentile_95:.3%}, worst {self.worst:.3%}"
        return f"<{self.method} gaps on {len(self.scores)} problems: {spread}>"


def score_range(
    agent: Any,
    env: Any = None,
    problems: str | Sequence[Problem] = "inside",
    *,
    method: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    progress: Callable[[int, int], object] | None = None,
) -> RangeScore:
    """Score an agent of ``FinalPhaseRange-v0`` on each of many problems.

    Args:
        agent: anything that `score` takes.
        env: the range's environment, with the agent's wrappers. By default, the agent's own.
        problems: the name of a test set of the agent's own range. ``"inside"`` is 200 fixed problems from it, and
            ``"outside"`` those frozen problems that lie beyond it.
            A list of your own problems works too.
        method: as in `score`, like ``episodes``, ``seed`` and ``deterministic``.
        progress: called with (done, total).
    """
    if env is None and not needs_no_env(agent):
        env = home_of(agent)
    own_range = getattr(agent, "problem", None) if env is None else problem_of(env)
    if isinstance(problems, str):
        chosen = held_out_problems(own_range if isinstance(own_range, ProblemRange) else ProblemRange(), problems)
    else:
        chosen = list(problems)
    if not chosen:
        raise ValueError("score_range needs at least one problem")
    scores = []
    with warnings.catch_warnings():
        if problems == "outside":  # which is the point of that set
            warnings.filterwarnings("ignore", f"the generalist was not trained|{OUTSIDE_THE_RANGE}")
        for result in scores_on(agent, list(chosen), method, episodes, seed, deterministic, env):
            scores.append(result)
            if progress:
                progress(len(scores), len(chosen))
    return RangeScore(chosen, scores)
