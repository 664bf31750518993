"""Statistics over runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK
from finalphase.benchmark.running.store import Result

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Aggregate:
    """An interquartile mean and its 95% interval."""

    mean: float
    low: float
    high: float


def interquartile_mean(gaps_by_problem: Sequence[Sequence[float]], seed: int = 0) -> Aggregate:
    """The mean of the middle half of all runs. The bootstrap resamples seeds within each problem, never problems."""
    from scipy.stats import trim_mean  # slow to import, and most commands never need it

    generator = np.random.default_rng(seed)
    pooled = np.concatenate(gaps_by_problem)
    resamples = max(min(_RESAMPLES, 20_000_000 // len(pooled)), 200)
    resampled = np.hstack([generator.choice(gaps, (resamples, len(gaps))) for gaps in gaps_by_problem])
    low, high = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5])
    return Aggregate(float(trim_mean(pooled, 0.25)), float(low), float(high))


def by_problem_and_agent(results: Sequence[Result]) -> dict[str, dict[str, list[Result]]]:
    """Group runs, in order of appearance. Runs of other settings are never put together."""
    grouped: dict[str, dict[str, list[Result]]] = {}
    for result in results:
        agents = grouped.setdefault(result["problem_name"], {})
        for runs in agents.values():
            if runs[0]["problem"] != result["problem"]:
                raise ValueError(f"two different problems are both named {result['problem_name']!r}")
            _check_same_terms(runs[0], result)
        runs = agents.setdefault(result["agent"], [])
        if any(run["settings"] != result["settings"] or run["seed"] == result["seed"] for run in runs):
            raise ValueError(f"{result['agent']} on {result['problem_name']} occurs twice, or with different settings")
        runs.append(result)
    return grouped


def _check_same_terms(one: Result, other: Result) -> None:
    """Learners of the model-free track are ranked together only if they had the same budget and modes."""
    if one.get("track") != MODEL_FREE or YARDSTICK in (one["agent"], other["agent"]) or one["agent"] == other["agent"]:
        return
    for name, what in (("steps", "budgets in steps"), ("observation", "observations"), ("reward", "rewards")):
        first, second = (run["settings"].get(name, "realized" if name == "reward" else "free") for run in (one, other))
        if first != second:
            raise ValueError(
                f"{one['agent']} and {other['agent']} had different {what} on {one['problem_name']} "
                f"({first} and {second}), so they cannot be ranked together: report each on its own"
            )


def median_gap(runs: Sequence[Result]) -> float | None:
    """The median over seeds, or None where a gap has no meaning."""
    gaps = [run["score"]["gap"] for run in runs]
    return None if None in gaps else float(np.median(gaps))


def median_excess(runs: Sequence[Result]) -> str:
    """The median gap as text or, where a gap has no meaning, the median difference."""
    return excess_text(median_gap(runs), float(np.median([run["score"]["difference"] for run in runs])))


def excess_text(gap: float | None, difference: float = 0.0) -> str:
    """A gap in per cent, with digits to suit its size."""
    if gap is None:
        return f"{difference:+.4g} (difference)"
    digits = 3 if abs(gap) < 0.01 else 2 if abs(gap) < 0.1 else 1
    return f"{round(100 * gap, digits) + 0.0:.{digits}f}%"
