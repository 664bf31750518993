"""Grouping runs, and statistics over their seeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from finalphase.benchmark.experiments.labels import column_name, label
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.intervals import LEVEL, Aggregate, median_of
from finalphase.benchmark.reporting.intervals import interquartile_mean as interquartile_mean  # released here
from finalphase.benchmark.running.store import Result, check_same_files, has_failed
from finalphase.envs.models import problem_from_dict

CANNOT = "cannot take its spaces"

Grouped = dict[str, dict[str, list[Result]]]  # by problem, then by agent


@dataclass(frozen=True)
class Cell:
    """One agent's runs on one problem: a cell of a table."""

    runs: Sequence[Result]

    @cached_property
    def scored(self) -> list[Result]:
        """The runs that have a score."""
        return [run for run in self.runs if run["score"]]

    @property
    def failed(self) -> int:
        """How many runs failed. A learner that took the problem with one seed has failed with any that it refused."""
        return len(self.runs) - len(self.scored) if self.scored else sum(map(has_failed, self.runs))

    @property
    def is_whole(self) -> bool:
        """Whether every seed has a score. The survivors of a failure are no fair sample, so they earn no verdict."""
        return bool(self.scored) and not self.failed

    @property
    def gaps(self) -> list[float]:
        """That of each seed with a score."""
        return [run["score"]["gap"] for run in self.scored]

    @property
    def gap_intervals(self) -> list[tuple[float, float]]:
        """Each score's own 95% interval. Where none was stored, it is the gap alone."""
        return [run["score"].get("gap_interval") or (run["score"]["gap"],) * 2 for run in self.scored]

    @cached_property
    def summary(self) -> Aggregate | None:
        """The median gap, with its interval over seeds."""
        return self.median_at(LEVEL) if self.scored and None not in self.gaps else None

    def median_at(self, level: float) -> Aggregate:
        """The median gap, with an interval that covers as much as ``level`` if the seeds allow."""
        return median_of(self.gaps, self.gap_intervals, level)

    @property
    def failure_text(self) -> str:
        """Such as "2 of 3 failed", or nothing."""
        return f"{self.failed} of {len(self.runs)} failed" if self.failed else ""

    @property
    def text(self) -> str:
        """The median gap and any failures, or why there is no gap."""
        if not self.scored:
            return self.failure_text or (CANNOT if self.runs else "not run")
        median = median_excess(self.scored)
        return f"{median} ({self.failure_text})" if self.failed else median


def name_of(result: Result) -> str:
    """The run's agent with any options, or the label that the user gave it. Runs of one name are seeds."""
    return result.get("label") or column_name(result["agent"], result["settings"])


def label_of(result: Result) -> str:
    """What a reader is told that the run's agent is."""
    return result.get("label") or label(result.get("track", MODEL_AWARE), result["agent"], result["settings"])


def task_of(result: Result) -> str | None:
    """The scorecard's task that a run is of, if any."""
    task: str | None = result["settings"].get("task")
    return task


def have_one_problem(one: Result, other: Result) -> bool:
    """Whether two runs are on the same problem. Releases differ in which defaults they write out."""
    if one["problem"] == other["problem"]:
        return True
    return bool(problem_from_dict(one["problem"]) == problem_from_dict(other["problem"]))


def run_text(result: Result) -> str:
    """Such as "stock-ppo on short, seed 2"."""
    name = f"{label_of(result)} on {result['problem_name']}"
    return name if result["seed"] is None else f"{name}, seed {result['seed']}"


def warning_texts(results: Iterable[Result]) -> list[str]:
    """The warning of each run that has one."""
    return [f"{run_text(result)}: {result['warning']}" for result in results if "warning" in result]


def by_problem_and_agent(results: Iterable[Result]) -> Grouped:
    """Group runs, in order of appearance. Runs of other settings are never put together."""
    results = list(results)
    check_same_files(results, "Report each on its own, or give each version a --label of its own")
    _check_labels(results)
    grouped: Grouped = {}
    first_runs: dict[str, Result] = {}
    for result in results:
        if not have_one_problem(first_runs.setdefault(result["problem_name"], result), result):
            raise ValueError(f"two different problems are both named {result['problem_name']!r}")
        agents = grouped.setdefault(result["problem_name"], {})
        for runs in agents.values():
            _check_same_terms(runs[0], result)
        runs = agents.setdefault(name_of(result), [])
        if any(run["settings"] != result["settings"] or run["seed"] == result["seed"] for run in runs):
            raise ValueError(
                f"{label_of(result)} on {result['problem_name']} occurs twice, or with different settings, as after a "
                "change to its code: report each on its own, or give each version a --label of its own"
            )
        runs.append(result)
    return grouped


def _check_labels(results: Iterable[Result]) -> None:
    """Runs that were labelled apart and then joined may give two learners one name, each on its own problems."""
    learner_called: dict[str, str] = {}
    for result in results:
        learner = column_name(result["agent"], result["settings"])
        first = learner_called.setdefault(name_of(result), learner)
        if first != learner:
            raise ValueError(
                f"{first} and {learner} are both called {name_of(result)!r}: give each a --label of its own"
            )


def _check_same_terms(one: Result, other: Result) -> None:
    """Learners of the model-free track are ranked together only if they had the same budget and modes."""
    if one.get("track") != MODEL_FREE or YARDSTICK in (one["agent"], other["agent"]) or name_of(one) == name_of(other):
        return
    terms = (
        ("steps", "budgets in steps", None),
        ("observation", "observations", "free"),
        ("reward", "rewards", "realized"),
    )
    for name, what, default in terms:
        first = one["settings"].get(name, default)
        second = other["settings"].get(name, default)
        if first != second:
            raise ValueError(
                f"{one['agent']} and {other['agent']} had different {what} on {one['problem_name']} "
                f"({first} and {second}), so they cannot be ranked together: report each on its own"
            )


def having(grouped: Grouped, wanted: Callable[[Result], object]) -> Grouped:
    """On each problem, the agents whose every run has what is wanted."""
    kept: Grouped = {}
    for problem, agents in grouped.items():
        for agent, runs in agents.items():
            if all(map(wanted, runs)):
                kept.setdefault(problem, {})[agent] = runs
    return kept


def labels_in(grouped: Grouped) -> dict[str, str]:
    """The label of each agent, in order of appearance."""
    return {agent: label_of(runs[0]) for agents in grouped.values() for agent, runs in agents.items()}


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
    if abs(gap) < 0.01:
        digits = 3
    elif abs(gap) < 0.1:
        digits = 2
    else:
        digits = 1
    percent = round(100 * gap, digits) + 0.0  # adding 0 turns -0 into 0
    return f"{percent:.{digits}f}%"


def interval_text(estimate: Aggregate | None, form: str = "[{}, {}]") -> str:
    """Its two ends in per cent, without the sign. An interval that promises no coverage is not shown."""
    if estimate is None or not estimate.coverage:
        return ""
    return form.format(*(excess_text(end).removesuffix("%") for end in (estimate.low, estimate.high)))


def coverage_text(coverage: float) -> str:
    """Such as "87.5%". Only a certain interval gets 100%."""
    return "99.9%" if 0.999 < coverage < 1 else f"{100 * coverage:.3g}%"


def coverages_text(estimates: Iterable[Aggregate | None]) -> str:
    """The coverage of those that have an interval, as in "75%" or "50% to 75%"."""
    coverages = sorted(estimate.coverage for estimate in estimates if estimate and estimate.coverage)
    return " to ".join(dict.fromkeys(map(coverage_text, coverages[:1] + coverages[-1:])))
