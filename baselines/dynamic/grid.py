"""The states and times at which V is needed. A problem with too many is refused before any work is done.

The states are the counts that can be reached, and the positions at which V is not linear. The times are even steps, in
stretches that end wherever the equation changes.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from finalphase.baselines.runge_kutta import STABLE_EVENTS_PER_STEP
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.problem import PROFILE
from finalphase.support.arrays import Floats, Ints

SHALLOW_BACKLOG = 3  # the negative positions that are always kept

FINE_STEPS = 4_000
_STEPS_WITH_COUNTS = 160  # kinks at different counts average out, so fewer steps give the same accuracy
_STEPS_PER_DEMAND = 4
_STEPS_PER_HALVING = 32  # near the sharp bend; see `_halvings`

# A stretch is held in memory whole.
_STEPS_PER_STRETCH = 128
_STEPS_PER_LONG_STRETCH = 1_024  # for a small problem, whose time goes to calls and not to sums
_FEW_POSITIONS = 500
_STEPS_PER_STRETCH_WITH_COUNTS = 8
_CELLS_PER_STRETCH = 4_000_000

SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_rate_cv", "demand_size"}
)
MAX_DEMAND = 10_000
MAX_COUNTS = 3_000
MAX_STATES = 2_000_000  # with batches: counts × positions
MAX_WORK = 3 * 10**9  # with batches: states × steps
_SIZES_PER_PASS = 8  # so many listed sizes cost as much as the rest of a step


class Window(NamedTuple):
    """For each count, the lowest position that is kept, and the number of positions."""

    lows: Ints
    widths: Ints


def negligible_depth(problem: Problem) -> float:
    """Minus the logarithm of a chance that is too small to matter. The dearer a shortage, the smaller that chance."""
    usual_depth = 15 if problem.demand_rate_cv else 40
    cost_ratio = problem.backorder_cost * problem.horizon / problem.idle_part_cost
    return max(usual_depth, math.log1p(cost_ratio) + 8)


def _most_customers(problem: Problem, mean: ArrayLike, seen: ArrayLike = 0) -> Ints:
    """A number that customers with this mean pass too rarely to matter, when ``seen`` of them came before."""
    depth = negligible_depth(problem)
    means = np.asarray(mean)
    prior_variance = problem.demand_rate_cv**2
    # The variance of the number is its mean times 1 + `overdispersion`.
    overdispersion = means * prior_variance / (1 + prior_variance * np.asarray(seen))
    # A bound of Bernstein's form: a multiple of the standard deviation, and a term for the skew.
    spread = np.sqrt(2 * depth * means * (1 + overdispersion))
    skew = 0.45 * depth * (1 + 2 * overdispersion)
    return np.ceil(means + spread + skew).astype(np.int64)


def most_parts(law: DemandLaw, mean: ArrayLike, seen: ArrayLike = 0) -> Ints:
    """`_most_customers`, for the parts that they take."""
    problem = law.problem
    if not problem.has_batches:
        return _most_customers(problem, mean, seen)
    prior_variance = problem.demand_rate_cv**2
    variance = prior_variance / (1 + prior_variance * np.asarray(seen))
    return law.parts_bound(np.maximum(mean, 1e-9), variance, negligible_depth(problem))


def counts_by(law: DemandLaw, time: float) -> int:
    """The number of rows that V needs at this time."""
    if not law.problem.demand_rate_cv:
        return 1
    return 1 + int(_most_customers(law.problem, law.until(time)))


def highest_positions(law: DemandLaw, counts: Ints, time: float) -> Ints:
    """For each count, a position that the demand after ``time`` will not use up. Above it, V is linear."""
    expected = max(law.problem.total_demand - float(law.until(time)), 0)
    believed = expected * law.believed_factor(time, counts)
    # A demand leads to the row above, so no row may end below the one under it.
    return np.maximum.accumulate(most_parts(law, believed, counts))


class TimeGrid:
    """Iterate to get the demand rate and the falling times of each stretch, from the last useful order to time 0.

    Args:
        law: the problem's demand.
        steps: the least number of steps in all.
        positions: the most positions that a row can have.
        optimal: whether V is the optimum, which has a sharp bend, or the value of a fixed level.
    """

    def __init__(self, law: DemandLaw, steps: int, positions: int, optimal: bool) -> None:
        self._law = law
        self._problem = law.problem
        self._steps = min(steps, _STEPS_WITH_COUNTS) if law.problem.demand_rate_cv else steps
        self._positions = positions
        self._last = law.problem.horizon - law.problem.lead_time  # a later order would not arrive
        self._near_the_bend = self._halvings() if optimal else []

    def __iter__(self) -> Iterator[tuple[float, Floats]]:
        changes = [*self._law.knots(), *self._law.reviews().tolist(), *self._near_the_bend]
        edges = {0.0, self._last, *(time for time in changes if 0 < time < self._last)}
        for late, early in pairwise(sorted(edges, reverse=True)):
            rate = float(self._law.rate((early + late) / 2))
            density = self._density(late, early, rate)
            while late > early:
                times = self._next_stretch(late, early, density, rate)
                yield rate, times
                late = float(times[-1])

    def _halvings(self) -> list[float]:
        """V bends sharply c/p before the last useful order. If a step would span that, close in on it by halves."""
        break_even_wait = self._problem.late_price / self._problem.backorder_cost
        step = self._last / self._steps
        if break_even_wait >= 8 * step:
            return []
        halvings = math.ceil(math.log2(2 * _STEPS_PER_HALVING * self._last / FINE_STEPS / break_even_wait))
        return [self._last - break_even_wait * 2**power for power in range(max(halvings, 2))]

    def _density(self, late: float, early: float, rate: float) -> float:
        """Steps per unit of time between two edges. There are more where V changes faster."""
        problem = self._problem
        rate_ahead = float(self._law.rate((early + late) / 2 + problem.lead_time))
        pace = max(rate, rate_ahead) + problem.discount_rate
        steps_per_demand = max(_STEPS_PER_DEMAND, self._steps / max(problem.total_demand, 1))
        density = max(self._steps / self._last, pace * steps_per_demand)
        if self._near_the_bend and early >= self._near_the_bend[-1]:
            density = max(density, _STEPS_PER_HALVING / (late - early) * self._steps / FINE_STEPS)
        return density

    def _next_stretch(self, late: float, early: float, density: float, rate: float) -> Floats:
        """The times from ``late`` towards ``early``, as many as one stretch may hold."""
        counts = counts_by(self._law, late)
        most_steps = self._most_steps(counts)
        if counts > 1:
            # The believed rate is highest at the top count and the earliest time, and the steps must be stable there.
            # That time depends on the density in turn, so a first guess comes from the latest time.
            density = max(density, self._stable_density(rate, late, counts))
            earliest = max(late - most_steps / density, early)
            density = max(density, self._stable_density(rate, earliest, counts))
        steps = max(math.ceil(density * (late - early) - 1e-9), 1)
        if steps <= most_steps:
            return np.linspace(late, early, steps + 1)
        return np.linspace(late, late - (late - early) * most_steps / steps, most_steps + 1)

    def _stable_density(self, rate: float, time: float, count: int) -> float:
        return rate * float(self._law.believed_factor(time, count)) / STABLE_EVENTS_PER_STEP

    def _most_steps(self, counts: int) -> int:
        if counts == 1 and self._positions <= _FEW_POSITIONS and not self._problem.setup_cost:
            return _STEPS_PER_LONG_STRETCH
        if counts == 1:
            return int(np.clip(_CELLS_PER_STRETCH // self._positions, 2, _STEPS_PER_STRETCH))
        columns = self._positions if self._problem.has_batches else counts
        return int(np.clip(_CELLS_PER_STRETCH // (counts * columns), 2, _STEPS_PER_STRETCH_WITH_COUNTS))


def require_solvable(problem: Problem) -> None:
    """Raise a ValueError that says why the dynamic program cannot take this problem, if it cannot."""
    problem.require_fixed_lead_time("the dynamic program", "solve gives the best known policy")
    problem.require_only(SUPPORTED, "the dynamic program")
    reason = too_large(problem)
    if reason:
        raise ValueError(reason)


def too_large(problem: Problem) -> str | None:
    """Why the problem is past the dynamic program's limits, if it is."""
    if problem.total_demand > MAX_DEMAND:
        return f"expected demand is {problem.total_demand:,.0f}, past the dynamic program's limit of {MAX_DEMAND:,}"
    counts = _most_counts(problem)
    if counts > MAX_COUNTS:
        return (
            f"with demand_rate_cv {problem.demand_rate_cv:g}, an expected demand of {problem.total_demand:,.4g} may "
            f"turn out as high as {counts:,}, past the dynamic program's limit of {MAX_COUNTS:,}"
        )
    if not problem.has_batches:
        return None
    sizes = [("states", _most_states(problem), MAX_STATES), ("states × steps", work_of(problem), MAX_WORK)]
    for what, size, limit in sizes:
        if size > limit:
            return (
                f"with this demand_size there are {size:,.0f} {what}, past the dynamic program's limit of {limit:,}: "
                "count parts in packs, or shorten the horizon"
            )
    return None


def work_of(problem: Problem) -> float:
    """States × steps, to which the dynamic program's time is about proportional."""
    counts = _most_counts(problem)
    if counts > 1:
        steps = float(max(_STEPS_WITH_COUNTS, counts))
    else:
        steps = max(FINE_STEPS, _STEPS_PER_DEMAND * problem.total_demand)
    passes = 1 + len(problem.sizes.bases) / _SIZES_PER_PASS
    return (steps + problem.review_count) * _most_states(problem) * passes


def _most_counts(problem: Problem) -> int:
    return int(_most_customers(problem, problem.total_demand)) if problem.demand_rate_cv else 1


def _most_states(problem: Problem) -> int:
    positions = int(most_parts(DemandLaw(problem), problem.total_demand))
    if problem.setup_cost:  # the negative positions are needed too
        positions *= 2
    return _most_counts(problem) * positions
