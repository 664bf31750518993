"""The general check of a sample of episodes. It knows nothing of the agent, and so it holds for every agent.

A score assumes that its episodes are independent plays of one policy, and that this policy cannot see future demand.
`drift` tests the first assumption, and `disagreement` the second.
"""

import math

import numpy as np
from scipy.special import stdtrit

from finalphase.scoring.pricing.samples import Sample
from finalphase.support.arrays import Floats, standard_error

_FALSE_ALARM = 1e-7  # for each comparison
_UNSEEN_SURPRISES = 12
_SUSPECT_ERRORS = 3


def drift(excess: Floats) -> str | None:
    """How the first episodes' excess costs clearly differ from the later ones', if they do.

    It compares ranks, so that heavy tails do not matter. If the order of the episodes is mere chance, the mean rank of
    m of them, on a scale from 0 to 1, passes 1/2 by t with a probability of at most exp(-6 m t²).
    """
    _, place, ties = np.unique(excess, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[place] / len(excess)
    count = len(excess) // 2
    while count:
        lead = ranks[:count].mean() - 0.5
        if math.exp(-6 * count * lead**2) < _FALSE_ALARM:
            return (
                f"its first {count:,} episodes cost {excess[:count].mean():.4g} more than the reference on average, "
                f"and the others {excess[count:].mean():.4g}"
            )
        count //= 2
    return None


def disagreement(sample: Sample, regrets: Floats) -> str | None:
    """How the regret estimate clearly differs from the plain average of the same episodes, if it does."""
    luck = _luck(sample, regrets)
    if abs(luck.mean()) <= most_luck(luck, sample.pricer.surprise_cost(sample.problem)):
        return None
    average = sample.costs.mean()
    return (
        f"over {len(luck):,} episodes the regret estimate of the cost, {average - luck.mean():.4g}, clearly disagrees "
        f"with their plain average, {average:.4g}, so do not trust it. It holds only for an agent that cannot see "
        "future demand, which a deep copy of the environment gives away"
    )


def may_disagree(sample: Sample, regrets: Floats) -> bool:
    """Whether the two differ enough to be worth more episodes. Honest agents pass this mark now and then."""
    luck = _luck(sample, regrets)
    one_surprise = sample.pricer.surprise_cost(sample.problem) / len(luck)
    return bool(abs(luck.mean()) > max(_SUSPECT_ERRORS * standard_error(luck), one_surprise))


def _luck(sample: Sample, regrets: Floats) -> Floats:
    """What each episode cost beyond what its decisions should, on average."""
    return sample.costs - sample.reference.expected_cost - regrets


def most_luck(luck: Floats, surprise_cost: float) -> float:
    """The most that chance can move the mean of a sample whose true mean is 0.

    A sample's spread says nothing of a rare and dear event that it lacks, so there is an allowance for a few of those.
    """
    episodes = len(luck)
    seen = float(stdtrit(episodes - 1, 1 - _FALSE_ALARM)) * standard_error(luck)
    unseen = _UNSEEN_SURPRISES * surprise_cost / episodes
    return seen + unseen
