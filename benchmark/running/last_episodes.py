"""Checking a returned agent against the last episodes of its training."""

from collections.abc import Sequence

import numpy as np

from finalphase.baselines import solve
from finalphase.envs.core.journal import Journal
from finalphase.envs.models import AnyProblem
from finalphase.scoring.pricing.episodes import whole_episodes

_LAST_SHARE = 0.1
_ENOUGH_EPISODES = 30
_FEWEST_EPISODES = 5
# "Far worse" is past this multiple of the highest gap that the episodes allow, and then past this much more.
_FAR_FACTOR = 1.5
_FAR_MARGIN = 0.05
_MOST_PROBLEMS = 200  # of a range, where each episode has an optimum of its own
_MOST_STEPS_IN_UNFINISHED_COPIES = 0.02  # as a share


def favour_short_episodes(journals: Sequence[Journal]) -> bool:
    """Whether many copies never finished an episode. The finished ones are then the short and cheap ones."""
    steps = 0
    in_unfinished_copies = 0
    for journal in journals:
        steps_a_copy = len(journal.rows())
        finished_copies = len(np.unique(whole_episodes(journal).copy))
        steps += steps_a_copy * journal.copies
        in_unfinished_copies += steps_a_copy * (journal.copies - finished_copies)
    return in_unfinished_copies > _MOST_STEPS_IN_UNFINISHED_COPIES * steps


def last_episodes(problem: AnyProblem, journals: Sequence[Journal]) -> dict[str, float] | None:
    """The plain mean ``gap`` of the last tenth of each copy's training episodes, its ``stderr``, and their number.

    None if too few were recorded, or if a gap has no meaning for this problem.
    """
    gaps: list[float] = []
    for journal in journals:
        if journal.modes.problem == problem:
            gaps += _last_gaps(journal)
    if len(gaps) < _FEWEST_EPISODES:
        return None
    stderr = np.std(gaps, ddof=1) / np.sqrt(len(gaps))
    return {"episodes": len(gaps), "gap": float(np.mean(gaps)), "stderr": float(stderr)}


def warning_if_far_worse(gap: float | None, last: dict[str, float] | None) -> str | None:
    """What to tell the user, if the returned agent's ``gap`` is far above that of its `last_episodes`."""
    if gap is None or last is None:
        return None
    highest = max(last["gap"], 0) + 2 * last["stderr"]
    if gap <= _FAR_FACTOR * highest + _FAR_MARGIN:
        return None
    training = f"the {last['gap']:.1%} of its last training episodes"
    return f"the returned agent's gap of {gap:.1%} is far worse than {training}"


def _last_gaps(journal: Journal) -> list[float]:
    rows = journal.rows()
    episodes = whole_episodes(journal)
    # The same number from each copy, since a fixed stretch of steps would hold too many short episodes.
    per_copy = max(_LAST_SHARE * len(episodes.copy), _ENOUGH_EPISODES) / journal.copies
    episodes_of_copy = np.bincount(episodes.copy, minlength=journal.copies)
    chosen = np.flatnonzero(episodes_of_copy[episodes.copy] - episodes.number <= np.ceil(per_copy))

    all_quantities = rows["quantities"]
    if all_quantities.shape[-1]:
        chosen = chosen[:_MOST_PROBLEMS]
    rewards = rows["outcomes"]["reward"]
    optimal_costs: dict[tuple[float, ...], float] = {}
    gaps = []
    for episode in chosen:
        first = episodes.first_step[episode]
        copy = episodes.copy[episode]
        quantities = tuple(all_quantities[first, copy].tolist())
        if quantities not in optimal_costs:
            optimal_costs[quantities] = solve(journal.modes.problem_with(quantities)).expected_cost
        if optimal_costs[quantities] > 0:
            cost = -rewards[first : first + episodes.length[episode], copy].sum()
            gaps.append(float(cost / optimal_costs[quantities] - 1))
    return gaps
