"""Intervals over seeds that assume nothing of how gaps are distributed, and that state their own coverage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

LEVEL = 0.95
SMALLEST_GAP = 1e-5  # a ratio, a geometric mean and a logarithmic axis cannot take 0
TIE_DECIMALS = 11  # two exact scores of one policy may differ by rounding errors


@dataclass(frozen=True)
class Aggregate:
    """A median or another average, with an interval that holds its true value with the chance ``coverage``."""

    value: float
    low: float
    high: float
    coverage: float = 0.0

    @property
    def mean(self) -> float:
        """The name that ``value`` was released under."""
        return self.value


def median_of(
    values: Sequence[float], own_intervals: Sequence[tuple[float, float]] | None = None, level: float = LEVEL
) -> Aggregate:
    """The median, between two values that are equally far from the ends of the sorted list.

    They are the closest two that cover the true median with the chance ``level``, or else the lowest and the highest.
    Each is widened to the end of its own interval, if ``own_intervals`` gives one for each value.
    """
    own_intervals = own_intervals or [(value, value) for value in values]
    in_order = [interval for _, interval in sorted(zip(values, own_intervals, strict=True))]
    left_out, coverage = _left_out_at_each_end(len(values), level)
    return Aggregate(
        float(np.median(values)), float(in_order[left_out][0]), float(in_order[-1 - left_out][1]), coverage
    )


def geometric_mean_of(medians: Sequence[Aggregate]) -> Aggregate:
    """The geometric mean of medians, between those of their intervals' ends.

    It can miss only if one of the intervals does. So its coverage is a lower bound, and with few seeds that is 0.
    """
    ends = np.array([(median.value, median.low, median.high) for median in medians])
    value, low, high = np.exp(np.log(np.maximum(ends, SMALLEST_GAP)).mean(axis=0)).tolist()
    return Aggregate(value, low, high, max(1 - sum(1 - median.coverage for median in medians), 0.0))


def interquartile_mean(gaps_by_problem: Sequence[Sequence[float]], seed: int = 0) -> Aggregate:
    """The mean of the middle half of all runs.

    Each seed has such a mean of its own over the problems, and the interval covers the median of those.

    Args:
        gaps_by_problem: for each problem, the gaps in the order of the seeds.
        seed: has no effect, since nothing is resampled.
    """
    from scipy.stats import trim_mean  # slow to import, and most commands never need it

    pooled = float(trim_mean(np.concatenate(gaps_by_problem), 0.25))
    gaps_by_seed = zip(*gaps_by_problem, strict=False)  # as many seeds as every problem has
    typical = median_of([float(trim_mean(gaps, 0.25)) for gaps in gaps_by_seed])
    return Aggregate(pooled, min(typical.low, pooled), max(typical.high, pooled), typical.coverage)


@cache
def _left_out_at_each_end(count: int, level: float) -> tuple[int, float]:
    """How many values the interval may leave out, and its coverage. Each falls below the median as a coin falls."""
    left_out = 0
    ways_to_miss = 2
    while True:
        wider_miss = ways_to_miss + 2 * math.comb(count, left_out + 1)
        if 1 - wider_miss / 2**count < level:
            return left_out, 1 - ways_to_miss / 2**count
        left_out += 1
        ways_to_miss = wider_miss
