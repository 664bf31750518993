"""A row for each decision of some journals, with its regret and its true values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from finalphase.envs.core.journal import Journal
from finalphase.envs.core.modes import BaseModes
from finalphase.scoring.pricing.episodes import Episodes, joined, rows_of, steps_of
from finalphase.scoring.pricing.models import pricer_for
from finalphase.support.arrays import Floats, Ints

MAX_PROBLEMS = 5_000  # each takes a run of the dynamic program
Found = Sequence[tuple[Journal, Episodes]]


def problems_in(found: Found) -> tuple[Floats, Ints]:
    """The quantities of each problem that these episodes have, and for each episode its row among them."""
    quantities = [journal.rows()["quantities"][episodes.first_step, episodes.copy] for journal, episodes in found]
    stacked = np.concatenate(quantities)
    if not stacked.shape[1]:
        return stacked[:1], np.zeros(len(stacked), np.int64)
    distinct, which = np.unique(stacked, axis=0, return_inverse=True)
    return distinct, which.ravel()


def decision_table(modes: BaseModes, found: Found, action_values: bool) -> dict[str, np.ndarray]:
    """The columns that `Watcher.decisions` describes."""
    distinct, problem_of_episode = problems_in(found)
    if len(distinct) > MAX_PROBLEMS:
        raise ValueError(f"these episodes are of {len(distinct):,} problems, past the limit of {MAX_PROBLEMS:,}")
    problems = [modes.problem_with(quantities) for quantities in distinct.tolist()]
    pricer = pricer_for(problems[0])
    if reason := next(filter(None, map(pricer.why_no_regret, problems)), None):
        raise ValueError(f"there are no true values for this problem: {reason}")
    table = _as_recorded(found)
    portions: list[Any] = [pricer.decisions(steps) for pair in found for steps, _ in steps_of(*pair)]
    decisions = joined(portions)
    del portions
    episode = np.cumsum(decisions.initial) - 1
    best_order, regret, value = np.empty(len(episode), np.int64), np.empty(len(episode)), np.empty(len(episode))
    values_by_action: Floats | None = None
    for number, problem in enumerate(problems):
        rows = np.flatnonzero(problem_of_episode[episode] == number) if len(problems) > 1 else slice(None)
        of_problem = rows_of(decisions, rows)
        losses = pricer.losses(problem, of_problem)
        best_order[rows], regret[rows] = losses.best_order, losses.total
        value[rows] = -losses.least_cost - pricer.fixed_costs(modes, problem, of_problem)
        if action_values:
            regrets = pricer.action_regrets(modes, problem, of_problem)
            if values_by_action is None:
                values_by_action = np.empty((len(episode), regrets.shape[1]))
            values_by_action[rows] = value[rows, None] - regrets
    table.update(best_order=best_order, regret=regret, optimal_value=value)
    table["policy_value"] = value - _to_episode_end(regret, np.flatnonzero(decisions.initial))
    return table if values_by_action is None else {**table, "optimal_action_values": values_by_action}


def _as_recorded(found: Found) -> dict[str, np.ndarray]:
    tables, copies_before = [], 0
    for journal, episodes in found:
        rows, places = journal.rows(), episodes.places()
        tables.append(
            {
                "copy": places[1] + copies_before,
                "episode": np.repeat(episodes.number, episodes.length),
                "step": places[0],
                "time": rows["outcomes"]["decided"][places],
                "observation": rows["observations"][places],
                "ordered": rows["outcomes"]["ordered"][places],
                "reward": rows["outcomes"]["reward"][places],
            }
        )
        copies_before += journal.copies
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in list(tables[0])}


def _to_episode_end(amounts: Floats, starts: Ints) -> Floats:
    """For each row, the sum from it to the end of its episode. One running sum over all would lose digits."""
    sums, rows = amounts.copy(), np.append(starts[1:], len(amounts)) - 1
    while len(rows := rows[(going := rows > starts)] - 1):
        starts = starts[going]
        sums[rows] += sums[rows + 1]
    return sums
