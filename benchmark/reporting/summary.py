"""One agent's seeds on one problem, summed up and put into words.

The intervals assume nothing of how gaps are distributed, and state their own coverage.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from finalphase.benchmark.running.store import Result, has_failed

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
    coverage: float = 0.0


@dataclass(frozen=True)
class Cell:
    """One agent's runs on one problem, in the order of their seeds."""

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
    def gaps_with_failures(self) -> list[float]:
        """A failed run ranks below all others, so its gap is infinite."""
        return self.gaps + [math.inf] * self.failed

    @property
    def gap_intervals(self) -> list[tuple[float, float]]:
        """Each score's own 95% interval. Where none was stored, it is the gap alone."""
        return [run["score"].get("gap_interval") or (run["score"]["gap"],) * 2 for run in self.scored]

    @cached_property
    def summary(self) -> Aggregate | None:
        """The median gap, with its interval over seeds. None where there is no score, or a gap has no meaning."""
        return median_of(self.gaps, self.gap_intervals) if self.scored and None not in self.gaps else None

    @property
    def failure_text(self) -> str:
        """Such as "2 of 3 failed", or nothing."""
        return f"{self.failed} of {len(self.runs)} failed" if self.failed else ""

    @property
    def median_text(self) -> str:
        """The median gap or, where a gap has no meaning, the median difference. Nothing if there is neither."""
        if None in self.gaps:
            return excess_text(None, float(np.median([run["score"]["difference"] for run in self.scored])))
        return excess_text(self.summary.value) if self.summary else ""

    @property
    def text(self) -> str:
        """The median gap and any failures, or why there is no gap."""
        if self.median_text and self.failed:
            return f"{self.median_text} ({self.failure_text})"
        return self.median_text or self.failure_text or (CANNOT if self.runs else "not run")


class MeanOverTasks(Cell):
    """A cell with one figure for each seed: the geometric mean of its gaps in some cells.

    One seed's runs may do well or badly together, as on a dial, so only whole seeds are independent. A seed that
    lacks one of the cells is left out, and one that failed in any has failed.
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        by_seed: dict[int | None, list[Result]] = {}
        for cell in cells:
            for run in cell.runs if cell.scored or cell.failed else ():
                by_seed.setdefault(run["seed"], []).append(run)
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


def median_of(values: Sequence[float], own_intervals: Sequence[tuple[float, float]] | None = None) -> Aggregate:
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
    coverages = sorted(estimate.coverage for estimate in estimates if estimate and estimate.coverage)
    return " to ".join(dict.fromkeys(map(coverage_text, coverages[:1] + coverages[-1:])))
