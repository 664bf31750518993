"""A row for each decision of some journals, with its regret and its true values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.models import SingleProblem
from finalphase.scoring.pricing.episodes import Recorded, joined, loop_steps, problems_in, rows_of, steps_of
from finalphase.scoring.pricing.policy_values import Chances, policy_costs, require_policy_values
from finalphase.scoring.pricing.samples import pricer_for
from finalphase.support.arrays import Floats, Ints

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
    decisions = joined([pricer.decisions(steps) for steps, _ in steps_of(recorded)])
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
    pricer = pricer_for(problem)
    settled = owed - pricer.fixed_costs(modes, problem, decisions)  # the rewards to come that no action can change
    losses = pricer.losses(problem, decisions)
    values = {"regret": losses.total, "optimal_value": settled - losses.least_cost, "owed": owed}
    if action_values:
        regrets = pricer.action_regrets(modes, problem, decisions)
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
