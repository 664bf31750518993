"""A row for each decision of some journals, with its regret and its true values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from finalphase.baselines.dynamic.equation import belief
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import expected_stock
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.models import SingleProblem
from finalphase.envs.part.lookahead import NODES, WEIGHTS, cost_rate, first_lead_time_cost, knots_of
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import Parameters, parameter_record
from finalphase.scoring.pricing.episodes import Recorded, joined, loop_steps, problems_in, rows_of, steps_of
from finalphase.scoring.pricing.parts import PartDecisions, action_regrets
from finalphase.scoring.pricing.policy_values import Chances, policy_costs, require_policy_values
from finalphase.scoring.pricing.samples import pricer_for
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled

MAX_PROBLEMS = 5_000  # each takes a run of the dynamic program

Columns = dict[str, np.ndarray]


def decision_table(
    modes: BaseModes, recorded: Sequence[Recorded], action_values: bool, chances: Chances | None = None
) -> Columns:
    """The columns that `Watcher.decisions` describes. ``chances`` are those of the policy, if one was given."""
    distinct, problem_of_episode = problems_in(recorded)
    problems = _checked_problems(modes, distinct)
    pricer = pricer_for(problems[0])
    table = _as_recorded(recorded)
    decisions = joined([pricer.decisions_in(steps) for steps, _ in steps_of(recorded)])
    episode = np.cumsum(decisions.initial) - 1
    starts = np.flatnonzero(decisions.initial)
    owed = _owed(recorded, modes.reward_delay, starts, episode)

    if len(problems) == 1:
        table.update(_values(modes, problems[0], decisions, owed, action_values, chances))
    else:
        for number, problem in enumerate(problems):
            rows = np.flatnonzero(problem_of_episode[episode] == number)
            values = _values(modes, problem, rows_of(decisions, rows), owed[rows], action_values, chances)
            for name, column in values.items():
                if name not in table:
                    table[name] = np.empty((len(episode), *column.shape[1:]), column.dtype)
                table[name][rows] = column
    table["policy_value"] = table["optimal_value"] - _to_episode_end(table["regret"], starts)
    return table


def _values(
    modes: BaseModes, problem: Any, decisions: Any, owed: Floats, action_values: bool, chances: Chances | None
) -> Columns:
    """The values of some decisions of one problem, in the environment's own reward."""
    settled = owed  # the rewards to come that no action can change
    if isinstance(problem, Problem) and modes.reward != "expected":  # that reward charged them earlier
        settled = owed - _fixed_costs(problem, decisions)
    losses = pricer_for(problem).losses(problem, decisions)
    values = {"regret": losses.total, "optimal_value": settled - losses.least_cost, "owed": owed}
    if action_values:
        if not isinstance(modes, Modes):
            raise ValueError("with kits an action is a vector, so there are no action values: leave action_values out")
        regrets = action_regrets(modes, problem, decisions, losses.least_cost)
        values["optimal_action_values"] = np.subtract(values["optimal_value"][:, None], regrets, out=regrets)
    if chances is not None:
        costs = policy_costs(require_policy_values(modes), problem, chances, decisions, action_values)
        values["value"] = settled - costs.on_average
        values["advantage"] = costs.on_average - costs.as_taken
        if action_values:
            values["action_values"] = np.subtract(settled[:, None], costs.by_action, out=costs.by_action)
    for column in values.values():
        column *= modes.reward_scale
    return {"best_order": losses.best_order, **values}


def _fixed_costs(problem: Problem, decisions: PartDecisions) -> Floats:
    """What the realized rewards from each decision on hold besides V. That of time 0 has the first lead time's."""
    costs = _lead_time_costs(parameter_record(problem), knots_of(DemandLaw(problem)), problem.sizes, decisions)
    return np.asarray(costs - decisions.initial * first_lead_time_cost(problem))


def _owed(recorded: Sequence[Recorded], delay: int, starts: Ints, episode: Ints) -> Floats:
    """At each decision, the rewards that its episode has earned and not yet been paid."""
    if not delay:
        return np.zeros(len(episode))
    earned = [journal.rows()["outcomes"]["reward"][episodes.places()] for journal, episodes in recorded]
    to_come = _to_episode_end(np.concatenate(earned), starts)
    oldest_unpaid = np.maximum(np.arange(len(episode)) - delay, starts[episode])
    return np.asarray(to_come[oldest_unpaid] - to_come)


def _checked_problems(modes: BaseModes, distinct: Floats) -> list[SingleProblem]:
    if len(distinct) > MAX_PROBLEMS:
        raise ValueError(f"these episodes are of {len(distinct):,} problems, past the limit of {MAX_PROBLEMS:,}")
    problems = [modes.problem_with(quantities) for quantities in distinct.tolist()]
    for problem in problems:
        reason = pricer_for(problem).why_no_regret(problem)
        if reason:
            raise ValueError(f"there are no true values for this problem: {reason}")
    return problems


def _as_recorded(recorded: Sequence[Recorded]) -> Columns:
    tables = []
    copies_before = 0
    for journal, episodes in recorded:
        rows = journal.rows()
        step, copy = episodes.places()
        rewards = rows["paid"] if journal.modes.dials else rows["outcomes"]["reward"]
        tables.append(
            {
                "copy": copy + copies_before,
                "episode": np.repeat(episodes.number, episodes.length),
                "step": loop_steps(journal, step),
                "time": rows["outcomes"]["decided"][step, copy],
                "observation": rows["observations"][step, copy],
                "ordered": rows["outcomes"]["ordered"][step, copy],
                "reward": rewards[step, copy],
            }
        )
        copies_before += journal.copies
    # Each column is let go of as it is joined, to save memory.
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in list(tables[0])}


def _to_episode_end(amounts: Floats, starts: Ints) -> Floats:
    """For each row, the sum from it to the end of its episode. One running sum over all would lose digits."""
    sums = amounts.copy()
    ends = np.append(starts[1:], len(amounts))
    lengths = ends - starts
    for steps_back in range(2, int(lengths.max()) + 1):
        long_enough = lengths >= steps_back
        ends = ends[long_enough]
        lengths = lengths[long_enough]
        rows = ends - steps_back
        sums[rows] += sums[rows + 1]
    return sums


@compiled
def _customers_until(knots: Records, time: float) -> float:
    """The expected customers from time 0, before anything is known of the rate."""
    piece = min(max(int(np.searchsorted(knots["time"], time)), 1), len(knots) - 1)
    left = knots[piece - 1]
    right = knots[piece]
    share = (time - left.time) / (right.time - left.time)
    return float(left.so_far + share * (right.so_far - left.so_far))


@compiled
def _cost_between(
    parameters: Parameters, knots: Records, sizes: Sizes, now: float, demands: int, stock: int, start: float, end: float
) -> float:
    """The cost from ``start`` to ``end``, as seen ``now``, of ``stock`` less all demand since now."""
    so_far = _customers_until(knots, now)
    factor, variance = belief(parameters, demands, so_far)
    total = 0.0
    while start < end:
        until = min(end, knots[np.searchsorted(knots["time"], start, side="right")].time)
        first = factor * (_customers_until(knots, start) - so_far)
        last = factor * (_customers_until(knots, until) - so_far)
        parts = 1 + int(
            2 * ((last - first) * (1 + variance) / math.sqrt(1 + first) + parameters.discount_rate * (until - start))
        )
        for part in range(parts):
            for node in range(len(NODES)):
                share = (part + NODES[node]) / parts
                discount = math.exp(-parameters.discount_rate * (start + share * (until - start)))
                rate = cost_rate(parameters, sizes, stock, max(first + share * (last - first), 0.0), variance)
                total += WEIGHTS[node] * (until - start) / parts * discount * rate
        start = until
    if now >= parameters.horizon - parameters.lead_time and end == parameters.horizon:
        mean = max(factor * (_customers_until(knots, end) - so_far), 0.0)
        discount = math.exp(-parameters.discount_rate * end)
        total += discount * parameters.disposal_cost * expected_stock(sizes, stock, mean, variance)[0]
    return total


@compiled
def _lead_time_costs(parameter_rows: Records, knots: Records, sizes: Sizes, decisions: PartDecisions) -> Floats:
    """For each decision of whole episodes, the expected cost of stock over the lead time after it.

    The open orders have already fixed that. It includes the cost of scrapping if the horizon falls within it.
    """
    parameters = parameter_rows[0]
    times, initial, positions, ordered, demands = decisions
    costs = np.zeros(len(times))
    lead_time = parameters.lead_time
    horizon = parameters.horizon
    oldest = 0  # the earliest decision whose order is still open
    on_order = 0
    for row in range(len(times)):
        now = times[row]
        if initial[row]:
            oldest = row
            on_order = 0
        while oldest < row and times[oldest] + lead_time <= now and times[oldest] < horizon - lead_time:
            on_order -= ordered[oldest]
            oldest += 1
        stock = positions[row] - on_order
        start = now
        for placed in range(oldest, row):
            if ordered[placed] and times[placed] < horizon - lead_time:
                arrival = min(times[placed] + lead_time, np.nextafter(horizon, 0))
                costs[row] += _cost_between(parameters, knots, sizes, now, demands[row], stock, start, arrival)
                stock = stock + ordered[placed]
                start = arrival
        end = horizon if now >= horizon - lead_time else min(now + lead_time, horizon)
        costs[row] += _cost_between(parameters, knots, sizes, now, demands[row], stock, start, end)
        on_order += ordered[row]
    return costs
