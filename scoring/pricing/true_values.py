"""A row for each decision of some journals, with its regret and its true values."""

from collections.abc import Sequence

import numpy as np

from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.models import SingleProblem
from finalphase.scoring.pricing.episodes import Recorded, joined, problems_in, rows_of, steps_of
from finalphase.scoring.pricing.models import pricer_for
from finalphase.support.arrays import Floats, Ints

MAX_PROBLEMS = 5_000  # each takes a run of the dynamic program


def decision_table(modes: BaseModes, recorded: Sequence[Recorded], action_values: bool) -> dict[str, np.ndarray]:
    """The columns that `Watcher.decisions` describes."""
    distinct, problem_of_episode = problems_in(recorded)
    problems = _checked_problems(modes, distinct)
    pricer = pricer_for(problems[0])
    table = _as_recorded(recorded)
    decisions = joined([pricer.decisions(steps) for part in recorded for steps, _ in steps_of(*part)])
    episode = np.cumsum(decisions.initial) - 1

    best_order = np.empty(len(episode), np.int64)
    regret = np.empty(len(episode))
    value = np.empty(len(episode))
    values_by_action: Floats | None = None
    for number, problem in enumerate(problems):
        rows = np.flatnonzero(problem_of_episode[episode] == number) if len(problems) > 1 else slice(None)
        of_problem = rows_of(decisions, rows)
        losses = pricer.losses(problem, of_problem)
        best_order[rows] = losses.best_order
        regret[rows] = losses.total
        value[rows] = -losses.least_cost - pricer.fixed_costs(modes, problem, of_problem)
        if action_values:
            regrets = pricer.action_regrets(modes, problem, of_problem)
            if values_by_action is None:
                values_by_action = np.empty((len(episode), regrets.shape[1]))
            values_by_action[rows] = value[rows, None] - regrets

    starts = np.flatnonzero(decisions.initial)
    owed = _owed(recorded, modes.reward_delay, starts, episode)
    scale = modes.reward_scale
    table.update(best_order=best_order, regret=scale * regret, optimal_value=scale * (value + owed))
    table["policy_value"] = table["optimal_value"] - _to_episode_end(table["regret"], starts)
    if values_by_action is not None:
        values_by_action += owed[:, None]
        values_by_action *= scale
        table["optimal_action_values"] = values_by_action
    return table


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


def _as_recorded(recorded: Sequence[Recorded]) -> dict[str, np.ndarray]:
    tables = []
    copies_before = 0
    for journal, episodes in recorded:
        rows = journal.rows()
        step, copy = episodes.places()
        rewards = rows["paid"] if journal.modes.dials else rows["outcomes"]["reward"]
        restarts_before = np.searchsorted(sorted(journal.restart_rows), step, side="right")
        tables.append(
            {
                "copy": copy + copies_before,
                "episode": np.repeat(episodes.number, episodes.length),
                "step": step + restarts_before,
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
