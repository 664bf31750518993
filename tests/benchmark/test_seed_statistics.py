"""Intervals and tests over seeds, against brute force and against simulations whose truth is known."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from finalphase.benchmark.reporting.comparison import RankTest, holm
from finalphase.benchmark.reporting.summary import Cell, MeanOverTasks, interquartile_mean, median_of

FAILED = math.inf


def skewed(generator, shape):
    return 0.01 * np.exp(generator.exponential(1, shape))


def two_humps(generator, shape):
    """Three runs in ten end twenty times as far off."""
    return generator.lognormal(-4, 0.2, shape) * np.where(generator.random(shape) < 0.3, 20, 1)


def tied(generator, shape):
    return generator.choice([0, 0.002, 0.03, FAILED], shape, p=[0.2, 0.5, 0.2, 0.1])


def allowance(chance, trials):
    return 3 * math.sqrt(chance * (1 - chance) / trials)


def test_the_coverage_of_one_to_ten_seeds():
    medians = [median_of(range(1, seeds + 1)) for seeds in (1, 2, 3, 4, 5, 6, 8, 10)]
    assert [median.coverage for median in medians] == [0, 0.5, 0.75, 0.875, 0.9375, 0.96875, 254 / 256, 1002 / 1024]
    assert [(median.low, median.high) for median in medians[-2:]] == [(1, 8), (2, 9)]


@pytest.mark.parametrize("draw", [skewed, two_humps])
@pytest.mark.parametrize("seeds", [3, 6, 10])
def test_a_median_is_covered_as_often_as_stated(draw, seeds):
    generator = np.random.default_rng(0)
    truth = np.median(draw(generator, 200_000))
    medians = [median_of(gaps) for gaps in draw(generator, (2_200, seeds)).tolist()]
    stated = medians[0].coverage
    covered = np.mean([median.low <= truth <= median.high for median in medians])
    assert covered == pytest.approx(stated, abs=allowance(stated, 2_200))


def test_the_interquartile_mean_and_its_coverage():
    assert interquartile_mean([[1, 2, 3, 1000], [-50, 4, 5, 6]]).value == 3.5
    generator = np.random.default_rng(0)
    truth = np.median(np.sort(two_humps(generator, (100_000, 8)))[:, 2:6].mean(axis=1))
    means = [interquartile_mean(gaps) for gaps in two_humps(generator, (400, 8, 3))]
    assert means[0].coverage == 0.75
    assert np.mean([mean.low <= truth <= mean.high for mean in means]) == pytest.approx(0.75, abs=allowance(0.75, 400))


def wins(first, second):
    return sum(Fraction(1 + (one < other) - (one > other), 2) for one in first for other in second)


def wins_of_every_deal(first, second):
    pooled = [*first, *second]
    for chosen in itertools.combinations(range(len(pooled)), len(first)):
        yield wins([pooled[i] for i in chosen], [gap for i, gap in enumerate(pooled) if i not in chosen])


def two_sided(values, seen):
    return min(2 * min(sum(value <= seen for value in values), sum(value >= seen for value in values)) / len(values), 1)


@pytest.mark.parametrize("draw", [skewed, tied])
@pytest.mark.parametrize("counts", [(1, 1), (1, 6), (3, 3), (6, 2), (4, 5)])
def test_p_is_that_of_all_deals(draw, counts):
    generator = np.random.default_rng(1)
    for _ in range(5):
        first, second = (draw(generator, count).tolist() for count in counts)
        test = RankTest(first, second)
        assert test.chance_better == pytest.approx(wins(first, second) / math.prod(counts))
        assert test.p == pytest.approx(two_sided(list(wins_of_every_deal(first, second)), wins(first, second)))


@pytest.mark.parametrize(("seeds", "tolerance"), [(60, 1e-9), (210, 0.02)])
def test_many_seeds_with_two_values_give_fishers_test(seeds, tolerance):
    first = [1] * 25 + [2] * (seeds - 25)
    second = [1] * 16 + [2] * (seeds - 16)
    assert RankTest(first, second).p == pytest.approx(2 * stats.hypergeom.sf(24, 2 * seeds, 41, seeds), abs=tolerance)


@pytest.mark.parametrize("counts", [(4, 4), (3, 10), (7, 6)])
def test_the_interval_holds_just_the_ratios_that_scipys_test_does_not_reject(counts):
    generator = np.random.default_rng(2)
    first, second = (two_humps(generator, count) for count in counts)
    found = RankTest(first, second).log_ratio()
    assert found.value == pytest.approx(np.median([math.log(one / other) for one in first for other in second]))
    shifts = [found.low - 1e-9, found.low + 1e-9, found.high - 1e-9, found.high + 1e-9]
    p = [stats.mannwhitneyu(first / math.exp(shift), second, method="exact").pvalue for shift in shifts]
    assert [each > 0.05 for each in p] == [False, True, True, False]
    assert found.coverage == pytest.approx(1 - p[0])


def test_holms_correction():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


@pytest.mark.parametrize("draw", [skewed, two_humps, tied])
@pytest.mark.parametrize("counts", [(3, 10), (6, 6)])
def test_equal_learners_seldom_get_a_verdict(draw, counts):
    generator = np.random.default_rng(3)
    cards = [[RankTest(*(draw(generator, count) for count in counts)) for _ in range(4)] for _ in range(400)]
    most = 0.05 + allowance(0.05, 400)
    assert np.mean([min(holm([test.p for test in tests])) <= 0.05 for tests in cards]) <= most


@pytest.mark.parametrize("draw", [skewed, two_humps])
def test_tasks_that_move_together_give_no_more_false_verdicts(draw):
    generator = np.random.default_rng(4)

    def seed_means():
        gaps = draw(generator, 5) * generator.lognormal(0, 0.2, (4, 5))  # four tasks share each seed's luck
        runs = [[{"seed": seed, "score": {"gap": gap}} for seed, gap in enumerate(row)] for row in gaps]
        return MeanOverTasks(list(map(Cell, runs))).gaps

    exact = 8 / 252  # of the ways to deal ten seeds, those that get a verdict
    false = np.mean([RankTest(seed_means(), seed_means()).p <= 0.05 for _ in range(600)])
    assert false == pytest.approx(exact, abs=allowance(exact, 600))
