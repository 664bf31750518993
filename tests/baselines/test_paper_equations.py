"""The paper's equations (6) and (8), with its sums enumerated, and the evidence for each correction."""

import math
from functools import cache

import pytest
from scipy import stats

from finalphase.baselines import SchedulePolicy, solve
from finalphase.envs import Problem
from finalphase.scoring import score

CASES = [
    Problem(horizon=2),
    Problem(horizon=0.7, disposal_cost=3),
    Problem(horizon=1.2, disposal_cost=-0.8, late_price=3),
    Problem(demand_rate=0.5, lead_time=0.5, backorder_cost=50, horizon=6),
]


@cache
def q(k, mean):
    return stats.poisson.pmf(k, mean)


@cache
def Q(k, mean):
    return stats.poisson.cdf(k, mean)


def on_hand(level, mean):
    return level * Q(level, mean) - mean * Q(level - 1, mean)


def sums(means, b):
    """The probability of each set V_k[b], and of each total within the last set, V_{i+1}[b]."""
    stopped = {}
    totals = {0: 1.0}
    for k, mean in enumerate(means, 1):
        stopped[k] = sum(chance * (1 - Q(k + b - total - 1, mean)) for total, chance in totals.items())
        totals = {new: sum(chance * q(new - total, mean) for total, chance in totals.items()) for new in range(k + b)}
    return stopped, totals


def equation_6(problem, as_printed=False):
    rate = problem.demand_rate
    mean = rate * problem.lead_time
    c = problem.late_price
    h = problem.holding_cost
    p = problem.backorder_cost
    d = problem.disposal_cost
    times = [problem.lead_time + c / p]
    while Q(len(times) - 1, mean) < p / (p + h):
        i = len(times)
        stopped, totals = sums([0.0, *(rate * times[i + 1 - j] for j in range(2, i + 1))], 0)
        last = rate * times[0]
        A = sum(k * stopped[k] for k in stopped) + sum(chance * (last - mean + n) for n, chance in totals.items())
        B = sum(totals.values())
        C = sum(chance * Q(i - 1 - n, last) for n, chance in totals.items())
        D = on_hand(i, mean) - on_hand(i - 1, mean)
        E = on_hand(i - 1, mean) - sum(chance * on_hand(i - n, last) for n, chance in totals.items())
        for k in range(2, i):
            E -= stopped[k] * ((i - k) * Q(i - k, mean) - mean * Q(i - k - (not as_printed), mean))
        gamma = rate * c * B + rate * d * C + (h + p) * (D + E) - p * A
        times.append(math.log(1 + gamma / (p - (h + p) * D)) / rate)
    return times


def condition_8(problem, level, as_printed=False):
    rate = problem.demand_rate
    mean = rate * problem.lead_time
    times = equation_6(problem)
    i = sum(sum(times[: k + 1]) < problem.horizon for k in range(len(times)))
    spans = [problem.horizon - sum(times[:i]), *(times[i + 1 - j] for j in range(2, i + 1))]
    stopped, totals = sums([rate * span for span in spans], level - i)
    last = rate * times[0]
    extra_order = sum(totals.values())
    extra_scrap = sum(chance * Q(level - 1 - n, last) for n, chance in totals.items())
    held = on_hand(level, mean) - sum(stopped[k] * on_hand(i - k, mean) for k in range(1, i))
    held -= sum(chance * on_hand(level - n, last) for n, chance in totals.items())
    either = sum(stopped[k] * (k + level - i) for k in stopped)
    either += sum(chance * (last - mean + n) for n, chance in totals.items())
    first_term = extra_order if as_printed else 1 - problem.late_price * (1 - extra_order)
    stock_terms = (problem.holding_cost + problem.backorder_cost) * held - problem.backorder_cost * either
    return first_term + problem.disposal_cost * extra_scrap + stock_terms / rate


def cost_from(problem, level):
    return score(SchedulePolicy(problem, solve(problem).schedule, level)).cost


@pytest.mark.parametrize("problem", CASES)
def test_equation_6_gives_our_times(problem):
    assert solve(problem).order_up_to_times == pytest.approx(equation_6(problem), rel=1e-10)


@pytest.mark.parametrize("problem", [*CASES, Problem()])
def test_condition_8_is_the_cost_of_one_more_part(problem):
    level = solve(problem).initial_level
    assert condition_8(problem, level) < 0 <= condition_8(problem, level + 1)
    extra = cost_from(problem, level + 1) - cost_from(problem, level)
    assert condition_8(problem, level + 1) == pytest.approx(extra, abs=1e-8)


def test_condition_7_needs_its_two_missing_factors():
    problem = Problem(horizon=0.34, disposal_cost=0.5)
    for level in (1, 2, 3):
        held = (on_hand(level, 4 * 0.25) - on_hand(level, 4 * 0.34)) / 4
        condition = 1 + 0.5 * Q(level - 1, 4 * 0.34) + 20.2 * held - 20 * 0.09
        assert condition == pytest.approx(cost_from(problem, level) - cost_from(problem, level - 1), abs=1e-9)


def test_the_equations_as_printed_cost_more():
    problem = Problem()
    assert equation_6(problem, as_printed=True)[3:] == pytest.approx([0.359, 0.778], abs=5e-4)
    assert all(condition_8(problem, level, as_printed=True) > 0 for level in range(5, 40))
    assert cost_from(problem, 4) / solve(problem).expected_cost - 1 == pytest.approx(0.129, abs=5e-4)
