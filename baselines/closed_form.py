"""The optimal policy of the paper's model (Theorems 5.1 and 7.1), with no time grid.

The paper's sums are evaluated through the marginal cost of the y-th part, m_y = V(u, y) - V(u, y - 1). Arrays
named ``margin`` hold c + m_y for y = 1, 2, ...: that is tiny where it matters, and adding c last would lose it.
docs/solvers.md gives the recursion.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import gammaln, pdtr, xlogy

from finalphase.baselines.schedule import HEURISTIC, NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.demand.law import count_ceiling, count_tail
from finalphase.support.arrays import Floats

_LONGEST_DIRECT_CONVOLUTION = 2_000


class ClosedFormPolicy(Solution):
    """The paper's policy. ``initial_level`` is S0, ``max_level`` is S̄, and ``order_up_to_times`` are L_0 to L_S̄."""

    def __init__(self, problem: Problem, times: list[float], initial_level: float, expected_cost: float) -> None:
        schedule = Schedule.order_up_to(np.cumsum(times), np.arange(len(times)))
        super().__init__(SchedulePolicy(problem, schedule, initial_level), OPTIMAL, expected_cost)
        self.order_up_to_times = tuple(times)

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        return {**super().to_dict(), "order_up_to_times": self.order_up_to_times}


def closed_form(problem: Problem) -> ClosedFormPolicy:
    """Solve a problem of the paper's model."""
    parts = _Marginals(problem)
    rate, price = parts.rate, problem.late_price
    break_even_wait = price / problem.backorder_cost
    times = [problem.lead_time + break_even_wait]  # equation (3)
    margin = parts.without_orders(break_even_wait)
    value = parts.value_of_empty(break_even_wait)
    left = problem.horizon - times[0]
    at_horizon = parts.final_order() if left <= 0 else None

    # Each pass holds the level at `level`, until one more part is worth its price. Then `margin` drops that part.
    for level in range(parts.max_level + 1):
        span = math.inf
        if level < parts.max_level:
            span = math.log1p(rate * max(margin[0], 0.0) / parts.saving[level]) / rate  # equation (6)
            times.append(span)
        running_cost = parts.cost_rate(level) + rate * price
        if at_horizon is None and left <= span:
            last = parts.advance(margin, level, left)
            at_horizon = parts.first_order(last, price, level, value + left * running_cost)
        if level < parts.max_level:
            if at_horizon is not None:  # only the switching times are still wanted
                margin = margin[: parts.max_level - level]
            margin = parts.advance(margin, level, span)[1:]
            value += span * running_cost - price
            left -= span
    assert at_horizon is not None
    return ClosedFormPolicy(problem, times, *at_horizon)


def closed_form_final_order(problem: Problem) -> Solution:
    """The best policy of the paper's model that orders at time 0 only (Theorem 7.1, cases a and b)."""
    level, cost = _Marginals(problem).final_order()
    return Solution(SchedulePolicy(problem, Schedule.order_up_to([], []), level), HEURISTIC, cost)


class _Marginals:
    """The marginal costs of one problem. Index k stands for part y = k + 1."""

    def __init__(self, problem: Problem) -> None:
        Problem.expect(problem, "the closed form").require_only((), "the closed form")
        self.problem = problem
        self.rate = problem.mean_rate
        self.mean = self.rate * problem.lead_time
        holding, backorder = problem.holding_cost, problem.backorder_cost
        # Extreme cost ratios reach further into the tail.
        reach = count_ceiling(self.rate * max(problem.horizon, problem.lead_time))
        cost_ratio = max(backorder / holding, backorder * problem.horizon / problem.idle_part_cost)
        self.counts = np.arange(reach * (3 if cost_ratio > 1e8 else 1), dtype=np.float64)
        self.covered = pdtr(self.counts, self.mean)
        self.short = count_tail(self.counts, self.mean)
        self.saving = backorder * self.short - holding * self.covered  # the paper's β
        self.max_level = int(np.count_nonzero(self.saving > 0))  # equation (2)
        self._on_hand = np.concatenate([[0.0], np.cumsum(self.covered)])
        self._backorders = np.cumsum(self.short[::-1])[::-1]

    def cost_rate(self, level: int) -> float:
        """f(level), equation (1)."""
        problem = self.problem
        return float(problem.holding_cost * self._on_hand[level] + problem.backorder_cost * self._backorders[level])

    def without_orders(self, span: float) -> Floats:
        """m_y + p·span when nothing is ordered in the last L + span of the horizon."""
        problem = self.problem
        left_over = pdtr(self.counts, self.mean + self.rate * span)
        time_on_hand = _convolve(self.covered, count_tail(self._demands(span), self.rate * span)) / self.rate
        return np.asarray(
            problem.disposal_cost * left_over + (problem.holding_cost + problem.backorder_cost) * time_on_hand
        )

    def value_of_empty(self, span: float) -> float:
        """V(L + span, 0) when nothing is ordered."""
        return self.problem.backorder_cost * span * (self.mean + self.rate * span / 2)

    def advance(self, margin: Floats, level: int, span: float) -> Floats:
        """The margins of the parts above ``level``, after ``span`` more time at that level."""
        if span == 0:
            return margin
        demands, mean = self._demands(span), self.rate * span
        chances = np.exp(xlogy(demands, mean) - mean - gammaln(demands + 1))
        saving = self.saving[level : level + len(margin)]
        return np.subtract(_convolve(margin, chances), _convolve(saving, count_tail(demands, mean) / self.rate))

    def final_order(self) -> tuple[float, float]:
        """The initial level and the cost when nothing is ordered later."""
        problem = self.problem
        span = problem.horizon - problem.lead_time
        if span <= 0:
            left_over = self._sum_below(pdtr(self.counts, self.rate * problem.horizon))
            return NEVER, self._opening_cost() + problem.disposal_cost * left_over
        shortage = problem.backorder_cost * span
        level, cost = self.first_order(self.without_orders(span), shortage, 0, self.value_of_empty(span))
        pays = problem.horizon > problem.lead_time + problem.initial_price / problem.backorder_cost
        return (level if pays else NEVER), cost

    def first_order(self, margin: Floats, offset: float, level: int, value: float) -> tuple[float, float]:
        """The initial level and the total cost, from V(P, level) and m_y + offset for the parts above it."""
        problem = self.problem
        worthwhile = np.flatnonzero(margin < offset - problem.initial_price)  # condition (8)
        initial_level = level + (int(worthwhile[-1]) + 1 if len(worthwhile) else 0)
        position = max(initial_level, problem.initial_stock)
        value += (margin[: position - level] - offset).sum()
        never_used = problem.idle_part_cost - problem.initial_price
        value += max(position - level - len(margin), 0) * never_used
        return initial_level, problem.initial_price * (position - problem.initial_stock) + value + self._opening_cost()

    def _opening_cost(self) -> float:
        """The holding and backorder cost before the first order can arrive."""
        problem = self.problem
        span = min(problem.lead_time, problem.horizon)
        # Entry k is the expected time for which exactly k demands have come.
        dwell = count_tail(self.counts, self.rate * span) / self.rate
        stock = problem.initial_stock - self.counts
        return float(dwell @ np.maximum(problem.holding_cost * stock, -problem.backorder_cost * stock))

    def _sum_below(self, covered: NDArray[Any]) -> float:
        """E(initial stock - D)⁺ from the distribution function of D."""
        stock = self.problem.initial_stock
        return float(covered[:stock].sum()) + max(stock - len(covered), 0)

    def _demands(self, span: float) -> Floats:
        """The numbers of demands that can matter within ``span``."""
        mean = self.rate * span
        return self.counts[: count_ceiling(mean) + 10 if mean > 1e-9 else 4]


def _convolve(values: NDArray[Any], weights: NDArray[Any]) -> Floats:
    """Entry k is the sum of weights[j] × values[k - j]."""
    if len(weights) <= _LONGEST_DIRECT_CONVOLUTION:
        return np.asarray(np.convolve(values, weights)[: len(values)], np.float64)
    size = next_fast_len(len(values) + len(weights), real=True)
    return np.asarray(irfft(rfft(values, size) * rfft(weights, size), size)[: len(values)])
