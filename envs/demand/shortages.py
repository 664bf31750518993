"""The parts D that are asked for in a stretch of time, and the stock and the shortage that they leave.

Customers come in a Poisson number with some ``mean``, at a rate that has a gamma factor of mean 1 and some
``variance``. Each takes a number of parts with the law ``sizes``.
"""

import math

import numpy as np

from finalphase.envs.demand.sizes import Sizes
from finalphase.support.arrays import Floats
from finalphase.support.compiling import compiled, compiled_inline

_NEGLIGIBLE = 1e-20
_HUGE = 1e150


@compiled
def demand_chances(sizes: Sizes, mean: float, variance: float, most: int) -> Floats:
    """Pr(D = k) from k = 0 to ``most``, or to where the rest is negligible (Panjer's recursion)."""
    ratio = sizes.ratio
    largest = sizes.bases[-1]
    # Pr(n customers) / Pr(n - 1) is steady + fading / n.
    steady = mean * variance / (1 + mean * variance)
    fading = mean / (1 + mean * variance) - steady
    # The terms start from 1, as the true first chance may be too small for a float.
    log_scale = -math.log1p(mean * variance) / variance if variance else -mean
    chances = np.empty(most + 1)
    tail_sums = np.empty(most + 1)  # the terms so far, summed over a customer's further parts
    weighted_sums = np.empty(most + 1)  # the same, each times the number of those parts
    chances[0] = 1.0
    tail_sums[0] = 1 - ratio
    weighted_sums[0] = 0.0
    total = 1.0
    last_large = 0
    parts = 0
    while parts < most and parts - last_large < largest:
        parts += 1
        plain = 0.0
        by_size = 0.0
        for place in range(len(sizes.bases)):
            rest = parts - sizes.bases[place]
            if rest >= 0:
                plain += sizes.chances[place] * tail_sums[rest]
                by_size += sizes.chances[place] * (sizes.bases[place] * tail_sums[rest] + weighted_sums[rest])
        term = steady * plain + fading / parts * by_size
        chances[parts] = term
        tail_sums[parts] = (1 - ratio) * term + ratio * tail_sums[parts - 1]
        weighted_sums[parts] = ratio * (weighted_sums[parts - 1] + tail_sums[parts - 1])
        total += term
        if term > _NEGLIGIBLE * total:
            last_large = parts
        if total > _HUGE:
            for earlier in range(parts + 1):  # loops compile far faster than operations on arrays
                chances[earlier] /= _HUGE
                tail_sums[earlier] /= _HUGE
                weighted_sums[earlier] /= _HUGE
            total /= _HUGE
            log_scale += math.log(_HUGE)
    scale = math.exp(log_scale) if parts == most else 1 / total
    for earlier in range(parts + 1):
        chances[earlier] *= scale
    return chances[: parts + 1]


@compiled
def fill_stock(sizes: Sizes, mean: float, variance: float, low: int, on_hand: Floats, backorders: Floats) -> None:
    """Fill in E(y - D)⁺ and E(D - y)⁺, for the positions y from ``low`` up."""
    mean_size = sizes.ratio / (1 - sizes.ratio)
    for place in range(len(sizes.bases)):
        mean_size += sizes.bases[place] * sizes.chances[place]
    demand = mean * mean_size
    most = max(low + len(on_hand) - 1, 0)
    for column in range(len(on_hand)):
        on_hand[column] = max(low + column - demand, 0.0)
        backorders[column] = max(demand - low - column, 0.0)
    chances = demand_chances(sizes, mean, variance, most)
    # From the top down, so that small shortages keep their digits.
    top = len(chances) - 1
    tail = 0.0  # Pr(D > y)
    waiting = 0.0  # E(D - y)⁺
    if top == most:  # the row ends before the tail does, so what lies beyond follows from the mean
        tail = 1.0
        waiting = demand - top
        for parts in range(top + 1):
            tail -= chances[parts]
            waiting += (top - parts) * chances[parts]
    for position in range(top, max(low, 1) - 1, -1):
        backorders[position - low] = max(waiting, 0.0)
        on_hand[position - low] = max(waiting + position - demand, 0.0)
        tail += chances[position]
        waiting += tail


@compiled
def _stock_after_batches(sizes: Sizes, position: int, mean: float, variance: float) -> tuple[float, float]:
    on_hand = np.empty(1)
    backorders = np.empty(1)
    fill_stock(sizes, mean, variance, position, on_hand, backorders)
    return on_hand[0], backorders[0]


@compiled_inline
def expected_stock(sizes: Sizes | None, position: int, mean: float, variance: float) -> tuple[float, float]:
    """E(y - D)⁺ and E(D - y)⁺, for one position y. ``sizes`` may be None for single demands."""
    if sizes is not None and (sizes.ratio > 0 or sizes.bases[-1] > 1):
        return _stock_after_batches(sizes, position, mean, variance)
    return stock_after(position, mean, variance)


@compiled_inline
def _log_chance(count: int, mean: float, variance: float) -> float:
    """The logarithm of the chance of so many customers: Poisson, or else negative binomial."""
    if not variance:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    size = 1 / variance
    if size > 1e7:  # two log-gammas this large would cancel
        rising = count * (count - 1) * variance / 2 * (1 - (2 * count - 1) * variance / 6)
    else:
        rising = math.lgamma(size + count) - math.lgamma(size) - count * math.log(size)
    return count * math.log(mean) - math.lgamma(count + 1.0) + rising - (size + count) * math.log1p(mean * variance)


@compiled
def stock_after(position: int, mean: float, variance: float) -> tuple[float, float]:
    """`expected_stock` for single demands. It sums one tail alone, which keeps the expected reward fast."""
    if position <= 0:
        return 0.0, mean - position
    spread = 1 + mean * variance
    if mean <= 0 or position > mean + 12 * math.sqrt(mean * spread) + 30 * spread:
        return position - mean, 0.0
    # Sum the smaller tail, so that the other follows without cancellation; unless that tail is very long.
    lower = position <= mean or (spread > 2 and position < mean + 4 * math.sqrt(mean * spread))
    count = position - 1 if lower else position
    term = math.exp(_log_chance(count, mean, variance))
    mass = 0.0
    distance = 0.0
    while term > 1e-18 * mass and count >= 0:
        mass += term
        distance += term * abs(count - position)
        if lower:
            term *= count * spread / (mean * (1 + max(count - 1, 0) * variance))
            count -= 1
        else:
            term *= mean * (1 + count * variance) / ((count + 1) * spread)
            count += 1
    if lower:
        return distance, distance + mean - position
    return distance + position - mean, distance
