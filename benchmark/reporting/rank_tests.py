"""Rank statistics of two learners' gaps: the Mann-Whitney test, its interval, and Holm's correction.

A failed run has an infinite gap. SciPy's exact test knows nothing of ties, which are common here.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from finalphase.benchmark.reporting.summary import SMALLEST_GAP, TIE_DECIMALS, Aggregate
from finalphase.support.arrays import Floats

SIGNIFICANCE = 0.05
UNDECIDED = "undecided"
MOST_EXACT_PAIRS = 40_000
SHUFFLES = 20_000  # past that many pairs of runs
_LARGEST_SIGNIFICANT_P = SIGNIFICANCE + 1e-12  # a p of just 1 in 20 may be rounded up


class RankTest:
    """Two learners' gaps, with one for each seed."""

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
        return 1 - self.losses / (2 * self.pairs) if self.pairs else 0.5

    @property
    def p(self) -> float:
        """The two-sided p-value: twice the smaller tail, if these gaps were dealt to the two learners at random."""
        chances = _null_chances(self._tie_sizes, self.counts[0])
        if self.pairs > MOST_EXACT_PAIRS:
            deals = SHUFFLES * chances
            deals[self.losses] += 1  # the real deal is one of the shuffles, which keeps the p-value valid
            chances = deals / (SHUFFLES + 1)
        return min(2 * float(min(chances[: self.losses + 1].sum(), chances[self.losses :].sum())), 1.0)

    def log_ratio(self) -> Aggregate:
        """The median of log(first gap / second gap) over all pairs, with the interval that the test gives.

        With too few seeds the interval has no ends.
        """
        logs = np.log(np.maximum(self._gaps, SMALLEST_GAP))
        with np.errstate(invalid="ignore"):
            pairs = np.subtract.outer(logs[: self.counts[0]], logs[self.counts[0] :]).ravel()
            both_failed = np.isnan(pairs)
            median = math.nan if both_failed.all() else float(np.median(np.where(both_failed, 0, pairs)))

        # These tails are those of gaps without ties. Ties only make a closed interval cover more.
        tails = np.cumsum(_null_chances((1,) * len(logs), self.counts[0])[::2])
        depth = int(np.sum(2 * tails <= _LARGEST_SIGNIFICANT_P))
        if depth == 0:
            return Aggregate(median, -math.inf, math.inf, 1.0)
        # Two failed runs may have any ratio, so they count against each end.
        low = np.sort(np.where(both_failed, -math.inf, pairs))[depth - 1]
        high = np.sort(np.where(both_failed, math.inf, pairs))[-depth]
        return Aggregate(median, float(low), float(high), float(1 - 2 * tails[depth - 1]))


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


def fewest_seeds(tests: int = 1, against: int | None = None) -> int:
    """How many seeds can give a verdict in one of so many tests, against as many or against a given number."""
    for seeds in itertools.count(1):
        deals = math.comb(seeds + (against or seeds), seeds)
        if 2 * tests / deals <= _LARGEST_SIGNIFICANT_P:  # in two of them, one learner wins every pair
            break
    return seeds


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
