"""Rank statistics of two learners' gaps: the Mann-Whitney test and its interval, on one task and over several.

A failed run has an infinite gap. SciPy's exact test knows nothing of ties, which are common here.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import chdtrc, ndtri

from finalphase.benchmark.reporting.intervals import LEVEL, SMALLEST_GAP, TIE_DECIMALS, Aggregate
from finalphase.support.arrays import Floats

SIGNIFICANCE = 0.05
UNDECIDED = "undecided"
MOST_EXACT_PAIRS = 40_000
SHUFFLES = 20_000  # past that many pairs of runs
FEWEST_RUNS_FOR_A_MEAN = 3  # two runs show no skew
_LARGEST_SIGNIFICANT_P = SIGNIFICANCE + 1e-12  # a p of just 1 in 20 may be rounded up
_SMALLEST_OVERALL_P = 1e-12  # below it lies the rounding error of the Fourier transform


class RankTest:
    """Two learners' gaps on one task."""

    def __init__(self, first: Sequence[float], second: Sequence[float]) -> None:
        pooled = np.array([*first, *second], np.float64)
        _, places, group_of, sizes = np.unique(
            pooled.round(TIE_DECIMALS), return_index=True, return_inverse=True, return_counts=True
        )
        self.counts = (len(first), len(second))
        self.pairs = len(first) * len(second)
        self._gaps = pooled[places][group_of]  # tied gaps are now equal to the last bit
        self._tie_sizes = tuple(sizes.tolist())
        # Twice the Mann-Whitney U: a pair counts 2 if the first has the larger gap, and 1 if it is tied.
        ranks = _doubled_ranks(sizes)[group_of]
        self.losses = int(ranks[: len(first)].sum()) - len(first) * (len(first) + 1)

    @property
    def chance_better(self) -> float:
        """The share of pairs in which the first has the smaller gap. Ties count half."""
        return 1 - self.losses / (2 * self.pairs)

    @cached_property
    def null_chances(self) -> Floats:
        """The chance of each value of ``losses``, if these gaps were dealt to the two learners at random."""
        chances = _null_chances(self._tie_sizes, self.counts[0])
        if self.pairs <= MOST_EXACT_PAIRS:
            return chances
        counts = SHUFFLES * chances
        counts[self.losses] += 1  # the real deal is one of the shuffles, which keeps the p-value valid
        return counts / (SHUFFLES + 1)

    @property
    def p(self) -> float:
        """The two-sided p-value."""
        return _two_sided(self.null_chances, self.losses)

    def log_ratio(self, bounded: bool = False) -> Aggregate:
        """The median of log(first gap / second gap) over all pairs, with the interval that the test gives.

        With too few seeds the interval has no ends or, if ``bounded``, is the range of all pairs and covers less.
        """
        logs = np.log(np.maximum(self._gaps, SMALLEST_GAP))
        with np.errstate(invalid="ignore"):
            pairs = np.subtract.outer(logs[: self.counts[0]], logs[self.counts[0] :]).ravel()
            both_failed = np.isnan(pairs)
            median = math.nan if both_failed.all() else float(np.median(np.where(both_failed, 0, pairs)))

        # These tails are those of gaps without ties. Ties only make a closed interval cover more.
        tails = np.cumsum(_null_chances((1,) * len(logs), self.counts[0])[::2])
        depth = max(int(np.sum(2 * tails <= _LARGEST_SIGNIFICANT_P)), int(bounded))
        if depth == 0:
            return Aggregate(median, -math.inf, math.inf, 1.0)
        # Two failed runs may have any ratio, so they count against each end.
        low = np.sort(np.where(both_failed, -math.inf, pairs))[depth - 1]
        high = np.sort(np.where(both_failed, math.inf, pairs))[-depth]
        return Aggregate(median, float(low), float(high), float(1 - 2 * tails[depth - 1]))


def overall_test(tests: Sequence[RankTest]) -> tuple[float, bool]:
    """The p-value when ranks are permuted within each task, and whether the first learner leads.

    The statistic is the sum of the tasks' losses, with whole weights that let each task count about the same.
    """
    most_pairs = max(test.pairs for test in tests)
    weights = [round(most_pairs / test.pairs) for test in tests]
    losses = sum(weight * test.losses for weight, test in zip(weights, tests, strict=True))
    most_losses = sum(2 * weight * test.pairs for weight, test in zip(weights, tests, strict=True))

    size = 2 ** most_losses.bit_length()
    spectrum = np.ones(size // 2 + 1, np.complex128)
    for weight, test in zip(weights, tests, strict=True):
        weighted = np.zeros(2 * weight * test.pairs + 1)
        weighted[::weight] = test.null_chances
        spectrum *= np.fft.rfft(weighted, size)
    p = _two_sided(np.fft.irfft(spectrum, size), losses)
    return max(p, _SMALLEST_OVERALL_P), 2 * losses < most_losses


def overall_log_ratio(tests: Sequence[RankTest]) -> Aggregate:
    """The mean of the tasks' log ratios, with an interval whose coverage is known from simulation only.

    The tasks' independent errors add in squares. But a median of few skewed gaps also has a bias, which no number of
    tasks averages away. So the interval grows by how far each task's median lies from the middle of its own interval.
    """
    if len(tests) == 1:
        return tests[0].log_ratio()
    ratios = [test.log_ratio(bounded=True) for test in tests]
    mean = sum(ratio.value for ratio in ratios) / len(ratios)
    has_too_few_runs = any(min(test.counts) < FEWEST_RUNS_FOR_A_MEAN for test in tests)
    if has_too_few_runs or not all(math.isfinite(ratio.high - ratio.low) for ratio in ratios):
        return Aggregate(mean, -math.inf, math.inf, 1.0)

    # An interval that covers less than 95% is stretched as a normal one would be.
    stretch = np.maximum(ndtri((1 + LEVEL) / 2) / ndtri([(1 + ratio.coverage) / 2 for ratio in ratios]), 1)
    below = stretch * [ratio.value - ratio.low for ratio in ratios]
    above = stretch * [ratio.high - ratio.value for ratio in ratios]
    bias = float(np.mean(abs(above - below) / 2))
    low = mean - bias - math.hypot(*below) / len(ratios)
    high = mean + bias + math.hypot(*above) / len(ratios)
    return Aggregate(mean, low, high, LEVEL)


def seeds_rank_alike(gaps_by_task: Sequence[Sequence[float]]) -> bool:
    """Whether Friedman's test finds that the same seeds do well on every task. Then the tasks are not independent."""
    from scipy.stats import rankdata  # slow to import

    gaps = np.round(np.array(gaps_by_task, np.float64), TIE_DECIMALS)
    ranks = rankdata(gaps, axis=1) - (gaps.shape[1] + 1) / 2
    if not ranks.any():
        return False
    freedom = gaps.shape[1] - 1
    statistic = freedom * np.sum(ranks.sum(axis=0) ** 2) / np.sum(ranks**2)
    return bool(chdtrc(freedom, statistic) < SIGNIFICANCE / 2)  # each of two learners is tested


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction: the chance of any false verdict among these tests is then at most that of one."""
    adjusted = [1.0] * len(p_values)
    largest = 0.0
    for done, index in enumerate(np.argsort(p_values)):
        largest = max(largest, (len(p_values) - done) * p_values[index])
        adjusted[index] = min(largest, 1.0)
    return adjusted


def verdict(p: float, first_leads: bool) -> str:
    """What a p-value says of the first learner."""
    if p > _LARGEST_SIGNIFICANT_P:
        return UNDECIDED
    return "better" if first_leads else "worse"


def could_decide(counts: Sequence[tuple[int, int]], corrected_for: int = 1) -> bool:
    """Whether one test over tasks with these counts of runs gives a verdict if one learner wins every pair."""
    deals = math.prod(math.comb(first + second, first) for first, second in counts)
    return 2 * corrected_for / deals <= _LARGEST_SIGNIFICANT_P


def _two_sided(chances: Floats, losses: int) -> float:
    """Twice the smaller tail."""
    return min(2 * float(min(chances[: losses + 1].sum(), chances[losses:].sum())), 1.0)


def _doubled_ranks(tie_sizes: np.ndarray) -> np.ndarray:
    """Twice the mean rank of each group of tied runs, which is a whole number."""
    return np.asarray(2 * np.cumsum(tie_sizes) - tie_sizes + 1)


@lru_cache(maxsize=64)
def _null_chances(tie_sizes: tuple[int, ...], taken: int) -> Floats:
    """The distribution of ``losses`` for a learner that is dealt ``taken`` of the runs."""
    left = sum(tie_sizes) - taken
    if taken > left:
        return _null_chances(tie_sizes, left)[::-1]
    ranks = np.repeat(_doubled_ranks(np.array(tie_sizes)), tie_sizes)
    if taken * left <= MOST_EXACT_PAIRS:
        ways = _ways_by_rank_sum(ranks.tolist(), taken)
    else:
        generator = np.random.default_rng(0)
        sums = [generator.choice(ranks, taken, replace=False).sum() for _ in range(SHUFFLES)]
        ways = np.bincount(sums - ranks[:taken].sum()).astype(np.float64)
    fewest_losses = int(ranks[:taken].sum()) - taken * (taken + 1)
    chances = np.zeros(2 * taken * left + 1)
    chances[fewest_losses : fewest_losses + len(ways)] = ways / ways.sum()
    return chances


def _ways_by_rank_sum(ranks: list[int], taken: int) -> Floats:
    """In how many ways so many of these rising ranks add up to each sum, counted from the smallest."""
    totals = [0, *np.cumsum(ranks).tolist()]
    left = len(ranks) - taken

    def sums_of(count: int, among: int) -> int:
        """How many sums ``count`` of the first ranks can span."""
        return int(totals[among] - totals[among - count] - totals[count] + 1)

    ways = [np.zeros(sums_of(count, count + left)) for count in range(taken + 1)]
    ways[0][0] = 1
    for seen, rank in enumerate(ranks):
        # This rank joins each choice of count - 1 earlier ones that has not passed over too many.
        for count in range(min(seen + 1, taken), max(seen - left, 0), -1):
            span = sums_of(count - 1, seen)
            start = rank - ranks[count - 1]
            ways[count][start : start + span] += ways[count - 1][:span]
    return ways[taken]
