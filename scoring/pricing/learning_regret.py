"""What a learner's training episodes cost above the optimum."""

from collections.abc import Sequence

import numpy as np

from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.scoring.pricing.episodes import Recorded, chosen_from, count_of, problems_in, steps_of, whole_episodes
from finalphase.scoring.pricing.samples import Sample, pricer_for, reference_for

_MOST_EPISODES = 2_000
_MOST_EPISODES_OF_A_RANGE = 100  # each has its own problem, which takes a run of the dynamic program


def learning_regret(problem: Fields, journals: Sequence[Journal], steps: int) -> dict[str, float] | None:
    """The number of whole ``episodes``, and their mean regret as a share of the optimal cost: the ``gap``.

    It is estimated from a random choice among them. None if the journals lack some of the ``steps``, or there are no
    optimal values.
    """
    if sum(len(journal.rows()) * journal.copies for journal in journals) < steps:
        return None
    recorded = [Recorded(journal, whole_episodes(journal)) for journal in journals if journal.modes.problem == problem]
    total = count_of(recorded)
    if not total:
        return None
    journal = recorded[0].journal
    is_range = bool(journal.rows()["quantities"].shape[-1])
    most = _MOST_EPISODES_OF_A_RANGE if is_range else _MOST_EPISODES
    recorded = chosen_from(recorded, np.random.default_rng(0).permutation(total) < most)

    distinct, problem_of_episode = problems_in(recorded)
    gaps = []
    for number, quantities in enumerate(distinct.tolist()):
        played = journal.modes.problem_with(quantities)
        if pricer_for(played).why_no_regret(played):
            return None
        reference = reference_for(played)
        if reference.expected_cost <= 0:
            return None
        its_steps = steps_of(chosen_from(recorded, problem_of_episode == number))
        _, regrets = Sample(played, its_steps, True, reference).regrets()
        gaps.append(regrets / reference.expected_cost)
    return {"episodes": total, "gap": float(np.concatenate(gaps).mean())}
