"""The value function of any problem with a fixed lead time, integrated backwards in time.

V(t, n, y) is the expected cost still to be charged, in money of time t, after n demands and at position y just after
a decision. With a known rate, n has one value. V is produced a stretch of time at a go, and only for the counts that
can be reached by then and the positions at which it is not simply linear.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from finalphase.baselines.integration import (
    CHOOSE_BEST,
    Stretch,
    StretchDemand,
    Targets,
    decide,
    disposal_values,
    integrate,
    move_window,
)
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.lookahead import Outlook, opening_cost
from finalphase.envs.part.problem import PROFILE
from finalphase.envs.part.records import parameter_record
from finalphase.support.arrays import Floats, Ints

SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_rate_cv", "demand_size"}
)
MAX_DEMAND = 10_000
MAX_COUNTS = 3_000
MAX_STATES, MAX_WORK = 2_000_000, 3 * 10**9  # with batches: counts × positions, and that × steps
_SIZES_PER_PASS = 8  # so many listed sizes cost as much as the rest of a step
FINE_STEPS = 4_000
_STEPS_WITH_COUNTS = 160  # kinks at different counts average out, so fewer steps give the same accuracy
_STEPS_PER_DEMAND = 4
_STABLE_DEMAND_PER_STEP = 1.3  # Runge-Kutta's limit for this equation is 1.39
_STEPS_PER_STRETCH, _STEPS_PER_STRETCH_WITH_COUNTS = 128, 8
_CELLS_PER_STRETCH = 4_000_000
_GRADED_STEPS = 32
_LOW_MARGIN = 32


def too_large(problem: Problem) -> str | None:
    """Why the problem is past the dynamic program's limits, if it is."""
    if problem.total_demand > MAX_DEMAND:
        return f"expected demand is {problem.total_demand:,.0f}, past the dynamic program's limit of {MAX_DEMAND:,}"
    counts = int(_most_customers(problem, problem.total_demand)) if problem.demand_rate_cv else 1
    if counts > MAX_COUNTS:
        return (
            f"with demand_rate_cv {problem.demand_rate_cv:g}, an expected demand of {problem.total_demand:,.4g} may "
            f"turn out as high as {counts:,}, past the dynamic program's limit of {MAX_COUNTS:,}"
        )
    if not problem.has_batches:
        return None
    states, work = _size_of(problem)
    for what, size, limit in (("states", states, MAX_STATES), ("states × steps", work, MAX_WORK)):
        if size > limit:
            return (
                f"with this demand_size there are {size:,.0f} {what}, past the dynamic program's limit of {limit:,}: "
                "count parts in packs, or shorten the horizon"
            )
    return None


def work_of(problem: Problem) -> float:
    """States × steps, to which the dynamic program's time is about proportional."""
    return _size_of(problem)[1]


def _size_of(problem: Problem) -> tuple[int, float]:
    counts = int(_most_customers(problem, problem.total_demand)) if problem.demand_rate_cv else 1
    states = counts * int(_most_parts(DemandLaw(problem), problem.total_demand)) * (2 if problem.setup_cost else 1)
    steps = max(_STEPS_WITH_COUNTS, counts) if counts > 1 else max(FINE_STEPS, _STEPS_PER_DEMAND * problem.total_demand)
    return states, (steps + problem.review_count) * states * (1 + len(problem.sizes.bases) / _SIZES_PER_PASS)


def _depth(problem: Problem) -> float:
    """Minus the logarithm of a chance that is too small to matter."""
    cost_ratio = problem.backorder_cost * problem.horizon / problem.idle_part_cost
    return max(15 if problem.demand_rate_cv else 40, math.log1p(cost_ratio) + 8)


def _most_customers(problem: Problem, mean: ArrayLike, counts: ArrayLike = 0) -> Ints:
    """A bound that customers with this mean pass too rarely to matter, when ``counts`` of them were seen before."""
    depth, prior, means = _depth(problem), problem.demand_rate_cv**2, np.asarray(mean)
    excess = means * prior / (1 + prior * np.asarray(counts))
    return np.ceil(means + np.sqrt(2 * depth * means * (1 + excess)) + 0.45 * depth * (1 + 2 * excess)).astype(np.int64)


def _most_parts(law: DemandLaw, mean: ArrayLike, counts: ArrayLike = 0) -> Ints:
    """The same for the parts that they take."""
    problem, prior = law.problem, law.problem.demand_rate_cv**2
    if not problem.has_batches:
        return _most_customers(problem, mean, counts)
    return law.parts_bound(np.maximum(mean, 1e-9), prior / (1 + prior * np.asarray(counts)), _depth(problem))


class ValueSweep:
    """Iterate to get the stretches from P - L back to time 0; the methods about time 0 hold after that.

    With ``base_stock`` (a level, or minus infinity), V is the value of keeping that level and not the optimum.
    """

    def __init__(self, problem: Problem, base_stock: float | None = None, steps: int = FINE_STEPS) -> None:
        Problem.expect(problem, "the dynamic program")
        problem.require_fixed_lead_time("the dynamic program", "solve gives the best known policy")
        problem.require_only(SUPPORTED, "the dynamic program")
        if reason := too_large(problem):
            raise ValueError(reason)
        self.problem = problem
        self._forced = CHOOSE_BEST if base_stock is None else int(max(base_stock, -(2**40)))
        self._steps = min(steps, _STEPS_WITH_COUNTS) if problem.demand_rate_cv else steps
        self._law = DemandLaw(problem)
        self._parameters = parameter_record(problem)
        # Only a set-up cost makes the best order depend on how deep a backlog is.
        self._deep = bool(problem.setup_cost) and base_stock is None
        self._deepest = -int(_most_parts(self._law, problem.total_demand))
        self._buffers: tuple[Floats, Floats, Targets] = np.empty(0), np.empty(0), np.empty(0, np.int32)
        self.positions: Ints = np.arange(self._deepest, 3 - self._deepest + max(self._forced, 0))
        self.start_values: Floats = np.zeros(len(self.positions))

    def __iter__(self) -> Iterator[Stretch]:
        problem, law = self.problem, self._law
        last = problem.horizon - problem.lead_time
        if last <= 0:
            return
        reviews = set(law.reviews().tolist())
        lows, widths = self._window(last, last, self._deepest)
        values = disposal_values(self._parameters, self._demand(0.0, np.array([last])), lows, widths)
        low = self._deepest
        for rate, times in self._grids(last, reviews):
            stretch = self._integrated(rate, times, low, values, lows, widths)
            if low > self._deepest and (stretch.targets[:, 0, 2] == 2).any():  # the reorder level left the window
                stretch = self._integrated(rate, times, self._deepest, values, lows, widths)
            values, lows, widths = stretch.values[-1].copy(), stretch.lows, stretch.widths
            low = self._lowest_needed(stretch)
            yield stretch
            if times[-1] in reviews:
                for row, targets, width in zip(values, stretch.targets[-1], widths, strict=True):
                    bought = targets[:width] - np.arange(width)
                    row[:width] = row[targets[:width]] + problem.late_price * bought + problem.setup_cost * (bought > 0)
        whole_range = self.positions[:1], np.array([len(self.positions)])
        move_window(values, lows, widths, self.start_values[None], *whole_range)
        self._buffers = np.empty(0), np.empty(0), np.empty(0, np.int32)  # a finished sweep may be kept for long

    def _grids(self, last: float, reviews: set[float]) -> Iterator[tuple[float, Floats]]:
        """The demand rate and the falling times of each stretch."""
        problem, law = self.problem, self._law
        graded = self._graded_times(last)
        edges = sorted({0.0, last, *(t for t in (*law.knots(), *reviews, *graded) if 0 < t < last)}, reverse=True)
        for end, start in pairwise(edges):
            rate = float(law.rate((start + end) / 2))
            pace = max(rate, float(law.rate((start + end) / 2 + problem.lead_time))) + problem.discount_rate
            density = max(self._steps / last, pace * max(_STEPS_PER_DEMAND, self._steps / max(problem.total_demand, 1)))
            if graded and start >= graded[-1]:
                density = max(density, _GRADED_STEPS / (end - start) * self._steps / FINE_STEPS)
            while end > start:
                times = self._next_times(end, start, density, rate)
                yield rate, times
                end = float(times[-1])

    def _next_times(self, end: float, start: float, density: float, rate: float) -> Floats:
        most, counts = _STEPS_PER_STRETCH, self._counts(end)
        most = int(np.clip(_CELLS_PER_STRETCH // len(self.positions), 2, most))
        if counts > 1:
            # The believed rate is highest at the top count and the earliest time, and there the equation is stiff.
            cells = counts * (len(self.positions) if self.problem.has_batches else counts)
            most = int(np.clip(_CELLS_PER_STRETCH // cells, 2, _STEPS_PER_STRETCH_WITH_COUNTS))
            for lag in (0, 1):
                factor = float(self._law.believed_factor(max(end - lag * most / density, start), counts))
                density = max(density, rate * factor / _STABLE_DEMAND_PER_STEP)
        steps = max(math.ceil(density * (end - start) - 1e-9), 1)
        earliest = start if steps <= most else end - (end - start) * most / steps
        return np.linspace(end, earliest, min(steps, most) + 1)

    def _graded_times(self, last: float) -> list[float]:
        """V bends sharply c/p before the last useful order. If a step would span that, close in on it by halves."""
        break_even_wait, step = self.problem.late_price / self.problem.backorder_cost, last / self._steps
        if break_even_wait >= 8 * step or self._forced != CHOOSE_BEST:
            return []
        halvings = math.ceil(math.log2(2 * _GRADED_STEPS * last / FINE_STEPS / break_even_wait))
        return [last - break_even_wait * 2**k for k in range(max(halvings, 2))]

    def _counts(self, time: float) -> int:
        return 1 + int(_most_customers(self.problem, self._law.until(time))) if self.problem.demand_rate_cv else 1

    def _window(self, late: float, early: float, low: int) -> tuple[Ints, Ints]:
        """For each count, the lowest position and the number of positions that a stretch needs."""
        counts, law = np.arange(self._counts(late)), self._law
        to_come = max(self.problem.total_demand - float(law.until(early)), 0) * law.believed_factor(early, counts)
        tops = np.maximum.accumulate(_most_parts(law, to_come, counts)) + max(self._forced, 0) + 2
        lows = np.full(len(counts), low if self._deep and len(counts) == 1 else -3)
        if self._deep and len(counts) > 1:  # no backlog is deeper than the parts that the customers so far took
            lows -= law.parts_bound_of(counts, _depth(self.problem))
        return lows, tops + 1 - lows

    def _lowest_needed(self, stretch: Stretch) -> int:
        """Far below the reorder level, V soon becomes linear, and those positions can go."""
        values, targets = stretch.values[-1, 0], stretch.targets[-1, 0]
        if not self._deep or len(stretch.lows) > 1 or targets[2] == 2:
            return self._deepest
        bent = np.abs(np.diff(values, 2)) > 1e-11 * (np.abs(values[1:-1]) + self.problem.late_price)
        first = int(np.argmax(bent | (targets[1:-1] == np.arange(1, len(values) - 1))))
        return max(min(int(stretch.lows[0]) + first, 0) - _LOW_MARGIN, self._deepest)

    def _integrated(
        self, rate: float, times: Floats, low: int, first: Floats, old_lows: Ints, old_widths: Ints
    ) -> Stretch:
        lows, widths = self._window(times[0], times[-1], low)
        shape = len(times), len(lows), int(widths.max())
        if len(self._buffers[0]) < (size := math.prod(shape)):  # reused, as fresh memory costs more than the sums
            self._buffers = np.empty(2 * size), np.empty(2 * size), np.empty(2 * size, np.int32)
        stretch = Stretch._make([times, lows, widths, *(buffer[:size].reshape(shape) for buffer in self._buffers)])
        move_window(first, old_lows, old_widths, stretch.values[0], lows, widths)
        integrate(self._parameters, self._forced, self._demand(rate, times), stretch)
        return stretch

    def _demand(self, rate: float, times: Floats) -> StretchDemand:
        return StretchDemand(rate, self._law.in_lead_time(times), self._law.until(times), self._law.sizes)

    def run(self) -> "ValueSweep":
        """Integrate without keeping the stretches."""
        for _ in self:
            pass
        return self

    def first_targets(self) -> Ints:
        """The position that the best order at time 0 reaches, from each of ``positions``."""
        problem = self.problem
        best, targets = np.empty_like(self.start_values), np.empty(len(self.positions), np.int32)
        decide(self.start_values, problem.initial_price, problem.initial_setup_cost, CHOOSE_BEST, best, targets)
        return self.positions[targets]

    def first_levels(self) -> tuple[float, float]:
        """The order-up-to and reorder levels at time 0; minus infinity if an empty shelf is worth no order."""
        targets = self.first_targets()
        ordering = np.flatnonzero(targets > self.positions)
        if not len(ordering) or self.positions[ordering[-1]] < -1:
            return -math.inf, -math.inf
        return targets[ordering[-1]], self.positions[ordering[-1]]

    def best_first_order(self) -> int:
        """The parts to buy at time 0."""
        column = self.problem.initial_stock - self._deepest
        return int(self.first_targets()[column]) - self.problem.initial_stock if column < len(self.positions) else 0

    def total_costs(self, quantity: Ints) -> Floats:
        """The expected cost of a whole episode that begins by ordering each of these quantities."""
        problem = self.problem
        position = problem.initial_stock + quantity
        column = np.minimum(position - self._deepest, len(self.positions) - 1)
        top_slope = self.start_values[-1] - self.start_values[-2]
        value = self.start_values[column] + (position - self._deepest - column) * top_slope
        opening = opening_cost(self._parameters, Outlook.of(self._law))
        return np.asarray(
            opening + value + problem.initial_price * quantity + problem.initial_setup_cost * (quantity > 0)
        )
