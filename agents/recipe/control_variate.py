"""The control variate that takes the randomness of demand out of a reward. Its setting is called ``smoothing``.

A step in which a customer comes sooner than expected looks worse than one with the same action and a long wait. The
critic can say by how much: the value after a customer less the value before, times the customers above expectation.
That product has mean 0 whatever the action, so subtracting it lowers the variance and changes no expected return.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from finalphase.support.arrays import Floats, Observations


@dataclass(frozen=True)
class PossibleEvents:
    """What could have happened in a step, in each copy of an environment.

    Attributes:
        rewards: the step's learning rewards.
        before: the observations just after the decision.
        after: for each kind of event, the observations if one had come at once.
        surprise: for each kind of event, a row with the number that came less the number that was expected.
    """

    rewards: Floats
    before: Observations
    after: list[Observations]
    surprise: Floats


def rewards_less_control_variate(events: PossibleEvents, critic: Callable[[Tensor], Tensor]) -> Floats:
    """The step's rewards, less what the critic thinks that its surprises were worth."""
    observations = torch.from_numpy(np.concatenate([events.before, *events.after]))
    with torch.no_grad():
        values = critic(observations).numpy().reshape(-1, len(events.rewards))
    worth_of_event = values[1:] - values[0]
    control_variate = (events.surprise * worth_of_event).sum(axis=0)
    return np.asarray(events.rewards - control_variate, np.float32)
