"""Splitting each period's count of parts into customers and their sizes, which follow a geometric law."""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.demand.sizes import MAX_SIZE
from finalphase.support.arrays import Floats, Ints
from finalphase.support.compiling import compiled

SIZE_STEP = 1.2
_SIZES: Floats = np.power(SIZE_STEP, np.arange(int(math.log(MAX_SIZE, SIZE_STEP)) + 1), dtype=np.float64)
_ROUNDS = 30
_QUARTILES = (0.25, 0.5, 0.75)
_QUARTILES_APART = 1.349  # in standard deviations of a normal law
_NEGLIGIBLE = 1e-10


class Split(NamedTuple):
    """The expected customers by part and period, each part's mean size, and that size's squared relative error."""

    customers: Floats
    sizes: Floats
    doubts: Floats


def split_into_customers(counts: Floats) -> Split:
    """A part's size is the median of its posterior, under the sizes of the whole catalogue.

    A median, so that one part's bulk order moves no other part. It is exactly 1 where single demands explain the data.
    """
    likelihoods = _log_likelihoods(counts, _SIZES)
    likelihoods = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True))
    sold = np.nansum(counts, axis=1) > 0
    # Before any data, half of all parts are sold singly. That counts as one part of the catalogue.
    usual = np.append(0.5, 0.5 / _SIZES[1:] / (1 / _SIZES[1:]).sum())
    prior = usual
    for _ in range(_ROUNDS):
        weights = likelihoods[sold] * prior
        prior = ((weights / weights.sum(axis=1, keepdims=True)).sum(axis=0) + usual) / (sold.sum() + 1)
    cumulative = np.cumsum(likelihoods * prior, axis=1)
    low, medians, high = (_SIZES[np.argmax(cumulative >= share * cumulative[:, -1:], axis=1)] for share in _QUARTILES)
    customers = _expected_customers(counts, medians)
    # So that customers × size gives the parts back, where there are many.
    seen = np.nansum(customers, axis=1) + 1
    sizes = np.clip((np.nansum(counts, axis=1) + medians) / seen, 1, MAX_SIZE)
    # The error of a mean of so many sizes, unless the catalogue's other parts narrow it.
    doubts = np.minimum((1 - 1 / sizes) / seen, (np.log(high / low) / _QUARTILES_APART) ** 2)
    return Split(customers, sizes, doubts)


def drawn_sizes(count: int, customers_a_period: float, size: float, generator: np.random.Generator) -> Ints:
    """The sizes of the customers of one period, drawn so that they add up to ``count``."""
    if size == 1 or count == 1:
        return np.ones(count, np.int64)
    first, weights, _ = _chances_of_customers(count, customers_a_period / (size - 1))
    customers = first + int(np.searchsorted(np.cumsum(weights), generator.random() * weights.sum()))
    cuts = np.sort(generator.choice(count - 1, customers - 1, replace=False)) + 1
    return np.diff(cuts, prepend=0, append=count)


@compiled
def _chances_of_customers(count: int, odds: float) -> tuple[int, Floats, float]:
    """The least likely number of customers that matters, weights from it on, and the logarithm of their unit.

    n customers take ``count`` parts with the weight oddsⁿ C(count - 1, n - 1) / n!, where odds = rate / (size - 1).
    """
    peak = (math.sqrt((1 + odds) ** 2 + 4 * odds * count) - 1 - odds) / 2  # where the weights stop rising
    mode = min(max(int(peak) + 1, 1), count)
    reach = int(math.sqrt(-2 * math.log(_NEGLIGIBLE) * mode)) + 8
    first = max(mode - reach, 1)
    last = min(mode + reach, count)
    weights = np.ones(last - first + 1)
    for customers in range(mode, last):
        step = odds * (count - customers) / (customers * (customers + 1))
        weights[customers + 1 - first] = weights[customers - first] * step
    for customers in range(mode - 1, first - 1, -1):
        step = odds * (count - customers) / (customers * (customers + 1))
        weights[customers - first] = weights[customers + 1 - first] / step
    ways = math.lgamma(count) - math.lgamma(mode) - math.lgamma(count - mode + 1)
    return first, weights, mode * math.log(odds) + ways - math.lgamma(mode + 1)


@compiled
def _log_likelihoods(counts: Floats, sizes: Floats) -> Floats:
    """By part and size, at the rate that gives the part's mean count."""
    result = np.zeros((len(counts), len(sizes)))
    for part in range(len(counts)):
        known = counts[part][~np.isnan(counts[part])]
        for place, size in enumerate(sizes):
            rate = known.sum() / max(len(known), 1) / size
            result[part, place] = -rate * len(known)
            for count in known[known > 0]:
                if size == 1:
                    result[part, place] += count * math.log(rate) - math.lgamma(count + 1)
                else:
                    _, weights, unit = _chances_of_customers(int(count), rate / (size - 1))
                    result[part, place] += count * math.log(1 - 1 / size) + unit + math.log(weights.sum())
    return result


@compiled
def _expected_customers(counts: Floats, sizes: Floats) -> Floats:
    customers = counts.copy()
    for part, size in enumerate(sizes):
        known = ~np.isnan(counts[part])
        rate = counts[part][known].sum() / max(known.sum(), 1) / size
        for period, count in enumerate(counts[part]):
            if size > 1 and count > 1:
                first, weights, _ = _chances_of_customers(int(count), rate / (size - 1))
                customers[part, period] = first + (np.arange(len(weights)) * weights).sum() / weights.sum()
    return customers
