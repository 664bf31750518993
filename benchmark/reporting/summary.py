"""One agent's seeds on one problem, summed up and put into words.

The intervals assume nothing of how gaps are distributed, and state their own coverage.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import TypeVar

import numpy as np

from finalphase.benchmark.reporting.tables import Entry
from finalphase.benchmark.running.store import Result, has_failed

Item = TypeVar("Item")
Key = TypeVar("Key")
Interval = tuple[float, float]

LEVEL = 0.95
SMALLEST_GAP = 1e-5  # a ratio, a geometric mean and a logarithmic axis cannot take 0
TIE_DECIMALS = 11  # two exact scores of one policy may differ by rounding errors
CANNOT = "cannot take its spaces"


@dataclass(frozen=True)
class Aggregate:
    """A median or another average, with an interval that holds its true value with the chance ``coverage``."""

    value: float
    low: float
    high: float
    coverage: float


class Cell:
    """One agent's runs on one problem, in the order of their seeds.

    Attributes:
        scored: the runs that have a score.
        failed: how many runs failed. A learner that took the problem with one seed has failed with any that it refused.
        failure_text: such as "2 of 3 failed", or nothing.
        is_taken: whether the agent took the problem, be it with a score or with a failure.
        is_whole: whether every seed has a score. The survivors of a failure are no fair sample, and earn no verdict.
        gaps: that of each seed with a score.
        gaps_with_failures: a failed run ranks below all others, so its gap is infinite.
        gap_intervals: each score's own 95% interval. Where none was stored, it is the gap alone.
    """

    def __init__(self, runs: Sequence[Result]) -> None:
        self.runs = runs
        self.scored = [run for run in runs if run["score"]]
        self.failed = len(runs) - len(self.scored) if self.scored else sum(map(has_failed, runs))
        self.failure_text = f"{self.failed} of {len(runs)} failed" if self.failed else ""
        self.is_taken = bool(self.scored or self.failed)
        self.is_whole = self.is_taken and not self.failed
        scores = [run["score"] for run in self.scored]
        self.gaps = [score["gap"] for score in scores]
        self.gaps_with_failures = self.gaps + [math.inf] * self.failed
        self.gap_intervals: list[Interval] = [score.get("gap_interval") or (score["gap"],) * 2 for score in scores]

    @cached_property
    def summary(self) -> Aggregate | None:
        """The median gap, with its interval over seeds. None where there is no score, or a gap has no meaning."""
        return median_of(self.gaps, self.gap_intervals) if self.scored and None not in self.gaps else None

    def entry(self) -> Entry:
        """The cell in a table: its median, its interval and its failures. One with no runs is blank."""
        if self.runs and not self.is_taken:
            return Entry(CANNOT)
        if None in self.gaps:
            difference = float(np.median([run["score"]["difference"] for run in self.scored]))
            return Entry(excess_text(None, difference), alarm=self.failure_text)
        median = excess_text(self.summary.value) if self.summary else ""
        return Entry(median, interval_text(self.summary), alarm=self.failure_text)


class MeanOverTasks(Cell):
    """A cell with one figure for each seed: the geometric mean of its gaps in some cells.

    One seed's runs may do well or badly together, as on a dial, so only whole seeds are independent. A seed that
    lacks one of the cells is left out, and one that failed in any has failed.
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        by_seed = grouped((run for cell in cells if cell.is_taken for run in cell.runs), itemgetter("seed"))
        super().__init__([_mean_of_one_seed(runs) for runs in by_seed.values() if len(runs) == len(cells)])

    @cached_property
    def summary(self) -> Aggregate | None:
        """The median over all seeds, failed ones too. None if that is infinite."""
        if not self.scored:
            return None
        median = median_of(self.gaps_with_failures, self.gap_intervals + [(math.inf, math.inf)] * self.failed)
        return median if median.value < math.inf else None


def _mean_of_one_seed(runs: Sequence[Result]) -> Result:
    seed = Cell(runs)
    if not seed.is_whole:
        return {"score": None, "error": "a run of this seed failed"}
    figures = np.maximum(np.column_stack([seed.gaps, seed.gap_intervals]), SMALLEST_GAP)
    gap, low, high = np.exp(np.log(figures).mean(axis=0)).tolist()
    return {"score": {"gap": gap, "gap_interval": (low, high)}}


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items that have each key, in order of appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def median_of(values: Sequence[float], own_intervals: Sequence[Interval] | None = None) -> Aggregate:
    """The median, between two values that are equally far from the ends of the sorted list.

    They are the closest two that cover the true median with the chance `LEVEL`, or else the lowest and the highest.
    Each is widened to the end of its own interval, if ``own_intervals`` gives one for each value.
    """
    own_intervals = own_intervals or [(value, value) for value in values]
    in_order = sorted(zip(values, map(tuple, own_intervals), strict=True))
    left_out, coverage = _left_out_at_each_end(len(values))
    _, (low, _) = in_order[left_out]
    _, (_, high) = in_order[-1 - left_out]
    return Aggregate(float(np.median(values)), float(low), float(high), coverage)


def _left_out_at_each_end(count: int) -> tuple[int, float]:
    """How many values the interval may leave out, and its coverage. Each falls below the median as a coin falls."""
    left_out = 0
    ways_to_miss = 2
    while True:
        wider_miss = ways_to_miss + 2 * math.comb(count, left_out + 1)
        if 1 - wider_miss / 2**count < LEVEL:
            return left_out, 1 - ways_to_miss / 2**count
        left_out += 1
        ways_to_miss = wider_miss


def interquartile_mean(gaps_by_problem: Sequence[Sequence[float]]) -> Aggregate:
    """The mean of the middle half of all runs. Each problem's gaps are in the order of the seeds.

    Each seed has such a mean of its own over the problems, and the interval covers the median of those.
    """
    pooled = _mean_of_middle_half([gap for gaps in gaps_by_problem for gap in gaps])
    gaps_by_seed = zip(*gaps_by_problem, strict=False)  # as many seeds as every problem has
    typical = median_of([_mean_of_middle_half(gaps) for gaps in gaps_by_seed])
    return Aggregate(pooled, min(typical.low, pooled), max(typical.high, pooled), typical.coverage)


def _mean_of_middle_half(values: Sequence[float]) -> float:
    quarter = len(values) // 4
    return float(np.mean(sorted(values)[quarter : len(values) - quarter]))


def median_curve(runs: Sequence[Result]) -> dict[int, Aggregate]:
    """The median gap of some scored runs, with its interval, by steps. Its last point is that of their final scores.

    Every point has all the runs, so it begins when each has a checkpoint. Where their checkpoints differ, it takes
    those of one run, and interpolates the others.
    """
    curves = [_gaps_by_steps(run) for run in runs]
    start = max(min(curve) for curve in curves)
    end = max(max(curve) for curve in curves)
    finest = max(curves, key=len)
    between = [steps for steps in finest if start < steps < max(finest)]
    points = sorted({start, *between, end})
    gaps = np.array([np.interp(points, list(curve), list(curve.values())) for curve in curves])
    return {steps: median_of(at_steps) for steps, at_steps in zip(points, gaps.T.tolist(), strict=True)}


def _gaps_by_steps(run: Result) -> dict[int, float]:
    """A run with no checkpoints has its final score alone. Of two points at the same steps, the later one counts."""
    points = run["curve"] or [(run["steps"] or 0, run["score"]["gap"])]
    return dict(sorted(points, key=lambda point: point[0]))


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
    return range_text([estimate.coverage for estimate in estimates if estimate and estimate.coverage], coverage_text)


def range_text(numbers: Sequence[float], text_of: Callable[[float], str] = str) -> str:
    """The lowest and the highest, as in "3 to 6", or one if they read alike."""
    return " to ".join(dict.fromkeys(map(text_of, (min(numbers), max(numbers))))) if numbers else ""
