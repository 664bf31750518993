"""Plans that are quick to find for any part of a catalogue: the optimum where that is cheap, and else a near one.

Large batches are planned in packs. Many customers at an uncertain rate are planned as if that rate were soon known.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammainccinv, gammaincinv

from finalphase.baselines import Schedule, SchedulePolicy, Solution, final_order, solve
from finalphase.baselines.dynamic.grid import MAX_DEMAND, work_of
from finalphase.baselines.dynamic.policy import DynamicPolicy
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.schedule import NEVER
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw, count_quantile
from finalphase.support.arrays import Floats, Ints

APPROXIMATE = "approximate"
_CHEAP_WORK = 2e7  # states × steps, which take about a quarter of a second
_CHEAP_WORK_WITH_PACKS = 2e6
_FEW_STEPS = 48  # in time, for a quick plan
_PACKS_PER_CUSTOMER = 4
_RATE_STEP = 1.12  # between neighbouring known rates
_RARE = 1e-4  # the chance of a rate beyond those
_STEPS = 300  # in time, for a known rate
_COUNT_STEP = 1.05  # counts of customers that are so alike share a schedule
_PER_PART = ("initial_price", "late_price", "holding_cost", "backorder_cost", "disposal_cost")


def practical_plan(problem: Problem, first_order_only: bool = False, quick: bool = False) -> Solution:
    """The optimum, or a policy whose ``kind`` is approximate.

    ``first_order_only`` allows no later orders. ``quick`` takes fewer steps in time.
    """
    exactly = final_order if first_order_only else solve
    if problem.has_random_lead_time or not problem.demand_rate_cv:
        return exactly(problem)
    pack = int(problem.mean_size / _PACKS_PER_CUSTOMER) if isinstance(problem.demand_size, float) else 1
    work = work_of(problem)
    if pack > 1 and work > _CHEAP_WORK_WITH_PACKS:
        return _in_packs(problem, pack, first_order_only)
    if work > _CHEAP_WORK:
        return _over_known_rates(problem, first_order_only)
    if not quick:
        return exactly(problem)
    best = DynamicPolicy(ValueSweep(problem, NEVER if first_order_only else None, _FEW_STEPS))
    return Solution(best, APPROXIMATE, best.expected_cost)


def _in_packs(problem: Problem, pack: int, first_order_only: bool) -> Solution:
    """Some customers take no whole pack. With those left out, demand keeps its mean and its variance."""
    size = (2 * problem.mean_size - 1 + pack) / (2 * pack)
    counted = problem.mean_size / pack / size  # the share of customers who take a pack
    prices = {name: getattr(problem, name) * pack for name in _PER_PART}
    stock = round(problem.initial_stock / pack)
    packed = problem.replace(demand_size=size, initial_stock=stock, **prices).scaled_demand(counted)
    plan = practical_plan(packed, first_order_only, quick=True)
    in_parts = {
        schedule: Schedule(schedule.switches, pack * schedule.levels, pack * (schedule.reorder_levels + 1) - 1)
        for schedule in plan.schedules
    }
    counts = range(int((len(plan.schedules) - 1) / counted) + 1)
    schedules = [in_parts[plan.schedules[round(count * counted)]] for count in counts]
    policy = SchedulePolicy(problem, schedules, pack * plan.initial_level, pack * (plan.initial_reorder_level + 1) - 1)
    cost = plan.expected_cost + problem.initial_price * (policy.first_order - pack * plan.first_order)
    return Solution(policy, APPROXIMATE, cost)


class _Known(NamedTuple):
    """The best later orders for one known rate, and the expected cost after each first order."""

    schedule: Schedule
    total_costs: Callable[[Ints], Floats]


@lru_cache(maxsize=2_000)
def _known(unit_demand: Problem, step: int, first_order_only: bool) -> _Known:
    """For ``_RATE_STEP ** step`` expected customers. Parts with the same costs and size share these."""
    problem = unit_demand.scaled_demand(_RATE_STEP**step)
    sweep = ValueSweep(problem, NEVER if first_order_only else None, _STEPS)
    return _Known(DynamicPolicy(sweep).schedule, sweep.total_costs)


def _over_known_rates(problem: Problem, first_order_only: bool) -> Solution:
    """The first order is the best on average over the rates. Later levels are those of the rate believed by then."""
    total = problem.total_demand
    shape = problem.demand_rate_cv**-2
    if total > MAX_DEMAND / 2:
        raise ValueError(f"{total:,.0f} customers are expected, past the limit of {MAX_DEMAND // 2:,}")
    least = max(total * gammaincinv(shape, _RARE) / shape, total / 100)
    most = min(total * gammainccinv(shape + 1, _RARE) / shape, MAX_DEMAND / _RATE_STEP)
    steps = range(math.floor(math.log(least, _RATE_STEP)), math.floor(math.log(most, _RATE_STEP)) + 2)
    factors = _RATE_STEP ** np.array(steps) / total  # each known rate over the expected one
    unit_demand = _with_unit_demand(problem)
    known = [_known(unit_demand, step, first_order_only) for step in steps]
    orders = np.arange(math.ceil(2 * factors[-1] * total * problem.mean_size) + 50)
    costs = sum(weight * one.total_costs(orders) for weight, one in zip(_weights(factors, shape), known, strict=True))
    best = int(np.argmin(costs))
    schedules = [known[0].schedule] if first_order_only else _schedules_by_count(problem, factors, known)
    policy = SchedulePolicy(problem, schedules, problem.initial_stock + best if best else NEVER)
    return Solution(policy, APPROXIMATE, np.min(costs))


def _with_unit_demand(problem: Problem) -> Problem:
    """The problem with one expected customer, at a known rate. The rounding lets equal profiles compare as equal."""
    shares = [(start, float(f"{rate / problem.total_demand:.12g}")) for start, rate in problem.profile]
    return problem.replace(demand_rate=shares if len(shares) > 1 else shares[0][1], demand_rate_cv=0)


def _schedules_by_count(problem: Problem, factors: Floats, known: list[_Known]) -> list[Schedule]:
    law = DemandLaw(problem)
    last_count = count_quantile(_RARE / 100, problem.total_demand, problem.demand_rate_cv)
    schedules: list[Schedule] = []
    while len(schedules) <= last_count:
        sharing = max(int(len(schedules) * (_COUNT_STEP - 1)), 1)
        middle_count = len(schedules) + (sharing - 1) / 2
        schedules += [_as_believed(law, middle_count, factors, known)] * sharing
    return schedules


def _weights(factors: Floats, shape: float) -> Floats:
    """Those of a straight line between neighbouring factors, averaged over the gamma law. The ends go on straight."""
    edges = np.concatenate([[0], shape * factors[1:-1], [np.inf]])
    chances = np.diff(gammainc(shape, edges))
    moments = np.diff(gammainc(shape + 1, edges))
    upper = (moments - chances * factors[:-1]) / np.diff(factors)
    return np.asarray(np.append(chances - upper, 0) + np.append(0, upper))


def _as_believed(law: DemandLaw, count: float, factors: Floats, known: list[_Known]) -> Schedule:
    """The schedule after so many customers. As time passes with no more, the believed rate falls through the grid."""
    horizon = law.problem.horizon
    variance = law.problem.demand_rate_cv**2
    expected_by_then = ((1 + variance * count) / np.sqrt(factors[1:] * factors[:-1]) - 1) / variance
    edges = [0, *(horizon - np.interp(expected_by_then, law.until(law.starts), law.starts)), horizon]
    ends = []
    levels = []
    reorder_levels = []
    for low, high, (schedule, _) in zip(edges, edges[1:], known, strict=False):
        if high > low:
            first = np.searchsorted(schedule.switches, low, "right")
            last = schedule.index(high)
            ends += [*schedule.switches[first:last], high]
            levels += schedule.levels[first : last + 1].tolist()
            reorder_levels += schedule.reorder_levels[first : last + 1].tolist()
    table = np.array([ends, levels, reorder_levels])
    differs_from_next = (table[1:, 1:] != table[1:, :-1]).any(axis=0)
    table = table[:, np.append(differs_from_next, True)]
    return Schedule(table[0, :-1], table[1], table[2])
