"""The law of the number of parts that one customer takes."""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.core.fields import sized
from finalphase.envs.core.streams import STRIDE, uniform
from finalphase.support.arrays import Floats, Ints
from finalphase.support.checks import FieldError, number
from finalphase.support.compiling import compiled_in_place

MAX_SIZE, MAX_SIZES = 10_000, 200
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
        chances = np.array([chance for _, chance in demand_size])
        return cls(np.array([size for size, _ in demand_size], np.int64), chances / chances.sum(), 0.0)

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
        return int(self.bases[-1]) + (math.ceil(math.log(chance) / math.log(self.ratio)) if self.ratio else 0)

    def table(self, chance: float) -> Floats:
        """The chance of each size from 0 to the `largest`."""
        further = np.arange(self.largest(chance) - self.bases[-1] + 1)
        return np.convolve(np.bincount(self.bases, self.chances), (1 - self.ratio) * self.ratio**further).astype(float)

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
    law: dict[int, float] = {}
    for given_size, given_chance in value:
        size, chance = number("demand_size", given_size), number("demand_size", given_chance)
        if size < 1:
            raise FieldError("demand_size", f"has the size {size:g}, but every size must be at least 1")
        if not size.is_integer():
            raise FieldError("demand_size", f"has the fractional size {size:g}: sizes are whole numbers")
        if size in law:
            raise FieldError("demand_size", f"has the size {size:g} repeated: give each size once")
        if chance < 0:
            raise FieldError("demand_size", f"has a negative chance, {chance:g}, for the size {size:g}")
        law[int(_within_limit(size))] = chance
    if abs((total := sum(law.values())) - 1) > 1e-6:
        raise FieldError("demand_size", f"has chances that sum to {total:.8g}, but they must sum to 1")
    pairs = tuple(sorted((size, chance) for size, chance in law.items() if chance))
    return 1.0 if pairs[-1][0] == 1 else pairs


def _within_limit(size: float) -> float:
    if size > MAX_SIZE:
        raise FieldError("demand_size", f"has a size of {size:,.10g}, past the limit of {MAX_SIZE:,}")
    return size


@compiled_in_place
def are_single(sizes: Sizes) -> bool:
    """Whether every customer takes one part."""
    return bool(sizes.ratio == 0 and sizes.bases[-1] == 1)


@compiled_in_place
def draw_size(sizes: Sizes, stream: np.uint64, customer: int) -> int:
    """The size of an episode's customer with this number."""
    counter = stream + STRIDE * np.uint64(2 * customer)
    share, place = uniform(counter), 0
    while place < len(sizes.bases) - 1 and share >= sizes.chances[place]:
        share -= sizes.chances[place]
        place += 1
    further = int(math.log(uniform(counter + STRIDE)) / math.log(sizes.ratio)) if sizes.ratio else 0
    return int(sizes.bases[place]) + further


@compiled_in_place
def average_after_demand(sizes: Sizes, values: Floats, first: int, result: Floats) -> None:
    """Fill ``result[k]`` with E values[first + k - X]. Below its first entry, ``values`` goes on in a straight line."""
    slope, ratio = values[1] - values[0], sizes.ratio
    result[:] = 0.0
    for place in range(len(sizes.bases)):
        chance, start = sizes.chances[place], first - sizes.bases[place]
        below = min(max(-start, 0), len(result))
        for column in range(below):
            result[column] += chance * (values[0] + (start + column - ratio / (1 - ratio)) * slope)
        rest, source = result[below:], values[max(start, 0) :]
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


@compiled_in_place
def spread_by_demand(sizes: Sizes, mass: Floats, result: Floats) -> float:
    """Fill ``result`` with the distribution of y - X, given that of y. Returns the mass that falls below the row."""
    result[:] = 0.0
    lost = carried = 0.0
    for place in range(len(sizes.bases)):
        chance, size = sizes.chances[place], min(sizes.bases[place], len(mass))
        for column in range(size):
            lost += chance * mass[column]
        source = mass[size:]
        for column in range(len(source)):
            result[column] += chance * source[column]
    for column in range(len(result) - 1 if sizes.ratio else -1, -1, -1):
        reaching = result[column] + carried
        result[column], carried = (1 - sizes.ratio) * reaching, sizes.ratio * reaching
    return lost + carried
