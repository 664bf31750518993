"""The optimal policy of the paper's model: Theorems 5.1 and 7.1 of Teunter and Klein Haneveld (2002).

The policy is a staircase. After each demand it orders up to a level, and that level falls by one part at a time as the
horizon nears. We build the staircase as the paper does, backwards from the horizon:

1. The last stretch, L_0, has no orders: a part would come too late to earn its price (equation 3).
2. Before that the level is 0, before that 1, and so on. Going backwards, level i - 1 lasts for the time L_i, until
   part number i is just worth its price (equation 6).
3. The staircase ends at the level S̄ that would be best if there were no horizon (equation 2).
4. At time 0 parts are cheaper, and we buy each one that saves more than it costs (Theorem 7.1).

The paper writes steps 2 and 4 as sums over all paths of demand, whose number grows exponentially. We get the same
values from one array of *marginal costs*. Let V(y) be the expected cost still to come at position y. Then the marginal
cost of part y is V(y) - V(y - 1), which is negative if the part is useful. Moving that array back in time is a
convolution with the Poisson law, so there is no time grid. docs/reference/solvers.md has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import gammaln, pdtr, xlogy

from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.demand.law import count_ceiling, count_tail
from finalphase.support.arrays import Floats

_LONGEST_DIRECT_CONVOLUTION = 2_000  # beyond this, the Fourier transform is faster
_EXTREME_COST_RATIO = 1e8


class ClosedFormPolicy(Solution):
    """The paper's policy. ``initial_level`` is S0, ``max_level`` is S̄, and ``order_up_to_times`` are L_0 to L_S̄."""

    def __init__(self, problem: Problem, times: list[float], initial_level: float, expected_cost: float) -> None:
        schedule = Schedule.order_up_to(np.cumsum(times), np.arange(len(times)))
        super().__init__(SchedulePolicy(problem, schedule, initial_level), OPTIMAL, expected_cost)
        self.order_up_to_times = tuple(times)

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        return {**super().to_dict(), "order_up_to_times": self.order_up_to_times}


class _Start(NamedTuple):
    """The best level at time 0, and the expected cost of the whole episode."""

    level: float
    cost: float


@np.errstate(under="ignore")  # far tails round to 0, even if the user has made NumPy raise on that
def closed_form(problem: Problem) -> ClosedFormPolicy:
    """Solve a problem of the paper's model."""
    costs = _PartCosts(problem)
    stairs = _Staircase(costs)
    times = [stairs.time_without_orders]

    start = None
    if stairs.time <= 0:  # the whole horizon lies within L_0
        start = _start_without_later_orders(costs)
    while stairs.level < costs.max_level:
        span = stairs.time_at_this_level()
        times.append(span)
        if start is None and stairs.time <= span:  # time 0 falls on this step
            start = stairs.best_start()
        if start is not None:  # the higher steps are reported too, though this horizon never reaches them
            stairs.forget_parts_above_the_top()
        stairs.climb(span)
    if start is None:  # time 0 falls on the top step, which has no end
        start = stairs.best_start()
    return ClosedFormPolicy(problem, times, start.level, start.cost)


@np.errstate(under="ignore")
def closed_form_final_order(problem: Problem) -> _Start:
    """The best level and its cost, for a problem of the paper's model with an order at time 0 only."""
    return _start_without_later_orders(_PartCosts(problem))


class _Staircase:
    """Theorem 5.1: a walk up the steps, backwards in time. It always stands at the moment at which a level ends.

    Attributes:
        level: the level that is kept just before that moment.
        time: the moment, counted from time 0. It turns negative once the walk has passed time 0.
        value: V(level) at that moment.
        net_costs: for each part above the level, its late price plus its marginal cost. A part is worth ordering once
            that has fallen to 0. It is tiny where it matters, so adding the price only afterwards would lose digits.
    """

    def __init__(self, costs: "_PartCosts") -> None:
        problem = costs.problem
        self.costs = costs
        # Equation (3). A part pays for itself if it ends a backorder that would have lasted this long.
        break_even_wait = problem.late_price / problem.backorder_cost
        self.time_without_orders = problem.lead_time + break_even_wait
        self.level = 0
        self.time = problem.horizon - self.time_without_orders
        self.value = costs.value_of_an_empty_shelf(break_even_wait)
        self.net_costs = costs.of_last_parts(break_even_wait)  # its offset, p times that wait, is the late price

    def time_at_this_level(self) -> float:
        """Equation (6): how far back the next part's net cost reaches 0. The paper's γ is λ times that net cost."""
        rate = self.costs.rate
        gamma = rate * max(self.net_costs[0], 0.0)
        beta = self.costs.saving_rates[self.level]
        return math.log1p(gamma / beta) / rate

    def climb(self, span: float) -> None:
        """Go back by ``span`` at this level, and step up to the next."""
        self.net_costs = self.costs.moved_back(self.net_costs, self.level, span)[1:]
        # The part that joins the level is just worth its price there, so it lowers V by that price.
        self.value += span * self._running_cost() - self.costs.problem.late_price
        self.time -= span
        self.level += 1

    def best_start(self) -> _Start:
        """Theorem 7.1 (c): go back to time 0 at this level, and choose the first order."""
        net_costs = self.costs.moved_back(self.net_costs, self.level, self.time)
        value = self.value + self.time * self._running_cost()
        return _best_first_order(self.costs, net_costs, self.costs.problem.late_price, self.level, value)

    def forget_parts_above_the_top(self) -> None:
        """Only the first order can use the parts above S̄, and the walk is faster without them."""
        self.net_costs = self.net_costs[: self.costs.max_level - self.level]

    def _running_cost(self) -> float:
        """What keeping this level costs per unit of time: stock, backorders, and a new part for each demand."""
        return self.costs.cost_rate(self.level) + self.costs.rate * self.costs.problem.late_price


def _start_without_later_orders(costs: "_PartCosts") -> _Start:
    """Theorem 7.1 (a) and (b): the first order, if it is also the last."""
    problem = costs.problem
    useful_time = problem.horizon - problem.lead_time
    if useful_time <= 0:  # nothing can arrive
        return _Start(NEVER, costs.before_first_delivery() + problem.disposal_cost * costs.initial_stock_left_over())
    offset = problem.backorder_cost * useful_time
    value = costs.value_of_an_empty_shelf(useful_time)
    start = _best_first_order(costs, costs.of_last_parts(useful_time), offset, 0, value)
    if problem.horizon <= problem.lead_time + problem.initial_price / problem.backorder_cost:
        return _Start(NEVER, start.cost)  # case (a): not even a part for a waiting customer would pay
    return start


def _best_first_order(costs: "_PartCosts", shifted: Floats, offset: float, level: int, value: float) -> _Start:
    """Conditions (7) and (8): buy each part that saves more than the initial price.

    Args:
        costs: the problem's tables.
        shifted: at time 0, the marginal cost of each part above ``level``, plus ``offset``.
        offset: what was added to those.
        level: the level that is kept just after time 0.
        value: V(level) at time 0.
    """
    problem = costs.problem
    worthwhile = np.flatnonzero(shifted < offset - problem.initial_price)
    initial_level = level
    if len(worthwhile):
        initial_level += int(worthwhile[-1]) + 1

    position = max(initial_level, problem.initial_stock)
    value += (shifted[: position - level] - offset).sum()
    # A huge initial stock reaches past the array. Those parts are held to the end, and scrapped.
    never_used = max(position - level - len(shifted), 0)
    value += never_used * (problem.idle_part_cost - problem.initial_price)
    purchase = problem.initial_price * (position - problem.initial_stock)
    return _Start(initial_level, purchase + value + costs.before_first_delivery())


class _PartCosts:
    """What each part of the position costs and saves. Index k of an array stands for part number k + 1.

    The position now decides the stock one lead time from now, so V counts the cost of stock that far ahead.
    """

    def __init__(self, problem: Problem) -> None:
        problem.require_only((), "the closed form")
        self.problem = problem
        self.rate = problem.mean_rate
        self._lead_time_demand = self.rate * problem.lead_time
        self._counts = np.arange(_most_useful_parts(problem), dtype=np.float64)

        # One lead time from now, a part is either on the shelf or has spared a customer a wait.
        self._chance_on_shelf = np.asarray(pdtr(self._counts, self._lead_time_demand), np.float64)
        chance_needed = count_tail(self._counts, self._lead_time_demand)
        # What a part saves per unit of time is the paper's β. S̄ is the last part that saves anything (equation 2).
        self.saving_rates = problem.backorder_cost * chance_needed - problem.holding_cost * self._chance_on_shelf
        self.max_level = int(np.count_nonzero(self.saving_rates > 0))

        # These two are indexed by the level.
        self._expected_on_hand = np.concatenate([[0.0], np.cumsum(self._chance_on_shelf)])
        self._expected_backorders = np.cumsum(chance_needed[::-1])[::-1]

    def cost_rate(self, level: int) -> float:
        """Equation (1): the holding and backorder cost of keeping a level, per unit of time."""
        holding = self.problem.holding_cost * self._expected_on_hand[level]
        backorder = self.problem.backorder_cost * self._expected_backorders[level]
        return float(holding + backorder)

    def value_of_an_empty_shelf(self, span: float) -> float:
        """V(0), with one lead time and ``span`` left and no more orders: every customer waits until the end."""
        mean_backorders = self._lead_time_demand + self.rate * span / 2
        return self.problem.backorder_cost * span * mean_backorders

    def of_last_parts(self, span: float) -> Floats:
        """The marginal costs with one lead time and ``span`` left and no more orders, plus an offset of p × span.

        A part would save that offset in backorders, if it did not spend some of the time on the shelf.
        """
        problem = self.problem
        chance_scrapped = pdtr(self._counts, self._lead_time_demand + self.rate * span)
        tails = count_tail(self._possible_demands(span), self.rate * span)
        time_on_shelf = _convolve(self._chance_on_shelf, tails) / self.rate
        shelf_cost = (problem.holding_cost + problem.backorder_cost) * time_on_shelf
        return np.asarray(problem.disposal_cost * chance_scrapped + shelf_cost)

    def moved_back(self, net_costs: Floats, level: int, span: float) -> Floats:
        """The net costs of the parts above ``level``, ``span`` earlier, if that level is kept in between.

        After j demands, part y has become part y - j, and has saved something at each place on its way down.
        """
        if span == 0:
            return net_costs
        demands = self._possible_demands(span)
        mean = self.rate * span
        chances = np.exp(xlogy(demands, mean) - mean - gammaln(demands + 1))
        time_at_each_count = count_tail(demands, mean) / self.rate
        saved_meanwhile = _convolve(self.saving_rates[level : level + len(net_costs)], time_at_each_count)
        return _convolve(net_costs, chances) - saved_meanwhile

    def before_first_delivery(self) -> float:
        """The holding and backorder cost of the first lead time, which no order can change."""
        problem = self.problem
        span = min(problem.lead_time, problem.horizon)
        time_at_each_count = count_tail(self._counts, self.rate * span) / self.rate
        stock = problem.initial_stock - self._counts
        cost_rates = np.maximum(problem.holding_cost * stock, -problem.backorder_cost * stock)
        return float(time_at_each_count @ cost_rates)

    def initial_stock_left_over(self) -> float:
        """The parts of the initial stock that are expected to outlast the horizon."""
        stock = self.problem.initial_stock
        chance_left = pdtr(self._counts, self.rate * self.problem.horizon)
        return float(chance_left[:stock].sum()) + max(stock - len(chance_left), 0)

    def _possible_demands(self, span: float) -> Floats:
        """The numbers of demands within ``span`` whose chance is not negligible."""
        mean = self.rate * span
        if mean <= 1e-9:
            return self._counts[:4]
        return self._counts[: count_ceiling(mean) + 10]


def _most_useful_parts(problem: Problem) -> int:
    """A number of parts that demand all but never reaches. If backorders are extremely dear, rarer demand matters."""
    most = count_ceiling(problem.mean_rate * max(problem.horizon, problem.lead_time))
    against_holding = problem.backorder_cost / problem.holding_cost
    against_waste = problem.backorder_cost * problem.horizon / problem.idle_part_cost
    if max(against_holding, against_waste) > _EXTREME_COST_RATIO:
        return 3 * most
    return most


def _convolve(values: Floats, weights: Floats) -> Floats:
    """Entry k is the sum over j of weights[j] × values[k - j]."""
    if len(weights) <= _LONGEST_DIRECT_CONVOLUTION:
        return np.asarray(np.convolve(values, weights)[: len(values)], np.float64)
    size = next_fast_len(len(values) + len(weights), real=True)
    spectrum = rfft(values, size) * rfft(weights, size)
    return np.asarray(irfft(spectrum, size)[: len(values)])
