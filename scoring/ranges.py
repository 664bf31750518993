"""Scoring one agent on many problems of a range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.ranges.frozen import held_out_problems
from finalphase.envs.ranges.problem import SYMBOLS, quantities_of
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.methods import Options, scores_in
from finalphase.scoring.playing.interfaces import Agent, home_of, needs_no_env, problem_of, whole_agent
from finalphase.scoring.result import Score
from finalphase.scoring.settings import setting_for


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
    def median_interval(self) -> tuple[float, float]:
        """The median if every gap were at the lower end of its 95% interval, and if every one were at the upper end.

        The problems share a seed, so their errors may all point one way.
        """
        intervals = [result.gap_interval for result in self.scores if result.gap_interval is not None]
        low, high = np.median(intervals, axis=0)
        return float(low), float(high)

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
        rows = []
        for problem, result in zip(self.problems, self.scores, strict=True):
            quantities = dict(zip(SYMBOLS, quantities_of(problem), strict=True))
            figures = {name: getattr(result, name) for name in ("method", "cost", "stderr", "reference_cost", "gap")}
            rows.append({**quantities, **figures})
        return {
            "method": self.method,
            "median": self.median,
            "percentile_95": self.percentile_95,
            "worst": self.worst,
            "rows": rows,
        }

    def __repr__(self) -> str:
        spread = f"median {self.median:z.3%}, 95th percentile {self.percentile_95:z.3%}, worst {self.worst:z.3%}"
        return f"<{self.method} gaps on {len(self.scores)} problems: {spread}>"


def score_range(
    agent: Agent,
    env: AnyEnv | None = None,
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
        progress: called with (done, total), in place of the bar that a slow score shows on a terminal.
    """
    options = Options.checked(method, episodes, seed, deterministic)
    agent = whole_agent(agent)
    if env is None and not needs_no_env(agent):
        env = home_of(agent)
    if isinstance(problems, str):
        own_range = getattr(agent, "problem", None) if env is None else problem_of(env)
        chosen = held_out_problems(own_range if isinstance(own_range, ProblemRange) else ProblemRange(), problems)
        options = replace(options, warns_outside=problems != "outside")  # to lie outside is the point of that set
    else:
        chosen = list(problems)
    if not chosen:
        raise ValueError("score_range needs at least one problem")

    settings = [setting_for(agent, problem, env) for problem in chosen]
    return RangeScore(chosen, scores_in(agent, settings, options, progress))
