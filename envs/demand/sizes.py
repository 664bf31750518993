"""The law of the number of parts that one customer takes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from finalphase.envs.core.fields import sized
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import FieldError, number
from finalphase.support.compiling import compiled_inline

MAX_SIZE = 10_000
MAX_SIZES = 200  # in a list of sizes
DemandSize = float | tuple[tuple[int, float], ...]


class Sizes(NamedTuple):
    """A customer takes one of ``bases``, and then one part more with chance ``ratio``, again and again.

    That one form holds single demands, a geometric law and a list of sizes.
    """

    bases: Ints
    chances: Floats
    ratio: float

    @classmethod
    def of(cls, demand_size: DemandSize) -> "Sizes":
        """From the checked field of a problem."""
        if isinstance(demand_size, float):
            return cls(np.ones(1, np.int64), np.ones(1), 1 - 1 / demand_size)
        bases = np.array([size for size, _ in demand_size], np.int64)
        chances = np.array([chance for _, chance in demand_size])
        return cls(bases, chances / chances.sum(), 0.0)

    @property
    def mean(self) -> float:
        """The mean size."""
        return float(self.bases @ self.chances) + self.ratio / (1 - self.ratio)

    @property
    def dispersion(self) -> float:
        """The variance of Poisson demand in parts over its mean: E X² / E X."""
        variance = float(self.bases**2 @ self.chances - (self.bases @ self.chances) ** 2)
        return self.mean + (variance + self.ratio / (1 - self.ratio) ** 2) / self.mean

    def largest(self, chance: float) -> int:
        """A size that a customer passes with at most this chance."""
        further = math.ceil(math.log(chance) / math.log(self.ratio)) if self.ratio else 0
        return int(self.bases[-1]) + further

    def table(self, chance: float) -> Floats:
        """The chance of each size from 0 to the `largest`."""
        further = np.arange(self.largest(chance) - self.bases[-1] + 1)
        further_chances = (1 - self.ratio) * self.ratio**further
        base_chances = np.bincount(self.bases, self.chances)
        return np.convolve(base_chances, further_chances).astype(float)

    def growth(self) -> tuple[Floats, Floats]:
        """Many θ > 0, and log E exp(θX) at each, from which tails are bounded."""
        highest = -math.log(self.ratio) if self.ratio else 60 / self.bases[-1]
        slopes = highest / (1 + np.exp(np.linspace(-6, 16, 120)))
        of_bases = np.log(np.exp(np.outer(slopes, self.bases)) @ self.chances)
        return slopes, of_bases + np.log1p(-self.ratio) - np.log1p(-self.ratio * np.exp(slopes))


def checked_size(value: object) -> DemandSize:
    """The field ``demand_size`` in its one stored form: a mean, or pairs in order of size."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return _within_limit(sized("demand_size", value, at_least=1))
    if not value or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
        raise FieldError("demand_size", f"must be a mean size or a list of (size, chance) pairs, not {value!r:.80}")
    if len(value) > MAX_SIZES:
        raise FieldError("demand_size", f"lists {len(value):,} sizes, past the limit of {MAX_SIZES}")
    law = _checked_law(value)
    pairs = tuple(sorted((size, chance) for size, chance in law.items() if chance))
    largest_size = pairs[-1][0]
    return 1.0 if largest_size == 1 else pairs


def _checked_law(pairs: Sequence[Sequence[object]]) -> dict[int, float]:
    law: dict[int, float] = {}
    for given_size, given_chance in pairs:
        size = number("demand_size", given_size)
        chance = number("demand_size", given_chance)
        if size < 1:
            raise FieldError("demand_size", f"has the size {size:g}, but every size must be at least 1")
        if not size.is_integer():
            raise FieldError("demand_size", f"has the fractional size {size:g}: sizes are whole numbers")
        if size in law:
            raise FieldError("demand_size", f"has the size {size:g} repeated: give each size once")
        if chance < 0:
            raise FieldError("demand_size", f"has a negative chance, {chance:g}, for the size {size:g}")
        law[int(_within_limit(size))] = chance
    total = sum(law.values())
    if abs(total - 1) > 1e-6:
        raise FieldError("demand_size", f"has chances that sum to {total:.8g}, but they must sum to 1")
    return law


def _within_limit(size: float) -> float:
    if size > MAX_SIZE:
        raise FieldError("demand_size", f"has a size of {size:,.10g}, past the limit of {MAX_SIZE:,}")
    return size


@compiled_inline
def average_after_demand(sizes: Sizes, values: Floats, first: int, result: Floats) -> None:
    """Fill ``result[k]`` with E values[first + k - X]. Below its first entry, ``values`` goes on in a straight line."""
    slope = values[1] - values[0]
    ratio = sizes.ratio
    result[:] = 0.0
    for place in range(len(sizes.bases)):
        chance = sizes.chances[place]
        start = first - sizes.bases[place]
        below = min(max(-start, 0), len(result))
        for column in range(below):
            result[column] += chance * (values[0] + (start + column - ratio / (1 - ratio)) * slope)
        rest = result[below:]
        source = values[max(start, 0) :]
        if not ratio:
            for column in range(len(rest)):
                rest[column] += chance * source[column]
            continue
        running = values[0] - slope / (1 - ratio)  # the average over the further parts, one position lower
        for column in range(max(start, 0)):
            running = (1 - ratio) * values[column] + ratio * running
        for column in range(len(rest)):
            running = (1 - ratio) * source[column] + ratio * running
            rest[column] += chance * running


@compiled_inline
def spread_by_demand(sizes: Sizes, mass: Floats, result: Floats) -> float:
    """Fill ``result`` with the distribution of y - X, given that of y. Returns the mass that falls below the row."""
    result[:] = 0.0
    lost = 0.0
    for place in range(len(sizes.bases)):
        chance = sizes.chances[place]
        size = min(sizes.bases[place], len(mass))
        for column in range(size):
            lost += chance * mass[column]
        source = mass[size:]
        for column in range(len(source)):
            result[column] += chance * source[column]
    carried = 0.0  # the mass of customers who take one part more
    if sizes.ratio:
        for column in range(len(result) - 1, -1, -1):
            reaching = result[column] + carried
            result[column] = (1 - sizes.ratio) * reaching
            carried = sizes.ratio * reaching
    return lost + carried
