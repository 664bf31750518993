"""What a learner's training episodes cost above the optimum."""

from collections.abc import Sequence

import numpy as np

from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.scoring.pricing.episodes import rows_of, whole_episodes
from finalphase.scoring.pricing.models import pricer_for
from finalphase.scoring.pricing.samples import Sample, reference_for
from finalphase.scoring.pricing.true_values import problems_in

_EPISODES, _PROBLEMS = 2_000, 100  # the most that are priced; each problem takes a run of the dynamic program


def learning_regret(problem: Fields, journals: Sequence[Journal], steps: int) -> dict[str, float] | None:
    """The number of whole ``episodes``, and their mean regret as a share of the optimal cost: the ``gap``.

    It is estimated from a random choice among them. None if the journals lack some of the ``steps``, or there are no
    optimal values.
    """
    if sum(len(journal.rows()) * journal.copies for journal in journals) < steps:
        return None
    found = [(journal, whole_episodes(journal)) for journal in journals if journal.modes.problem == problem]
    if not (total := sum(len(episodes.copy) for _, episodes in found)):
        return None
    has_many = bool(found[0][0].rows()["quantities"].shape[-1])
    chosen = np.random.default_rng(0).permutation(total) < (_PROBLEMS if has_many else _EPISODES)
    edges = np.cumsum([len(episodes.copy) for _, episodes in found])[:-1]
    found = [
        (journal, rows_of(episodes, rows))
        for (journal, episodes), rows in zip(found, np.split(chosen, edges), strict=True)
    ]
    distinct, which = problems_in(found)
    edges, shares = np.cumsum([len(episodes.copy) for _, episodes in found])[:-1], []
    for number, quantities in enumerate(distinct.tolist()):
        played = found[0][0].modes.problem_with(quantities)
        if pricer_for(played).why_no_regret(played) or (reference := reference_for(played)).expected_cost <= 0:
            return None
        pairs = zip(found, np.split(which == number, edges), strict=True)
        sample = Sample(
            played, [(journal, rows_of(episodes, rows)) for (journal, episodes), rows in pairs], True, reference
        )
        shares.append(sample.regrets()[1] / reference.expected_cost)
    return {"episodes": total, "gap": float(np.concatenate(shares).mean())}
