"""The base of every policy for a depot with repair kits."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.columns import FIRST_KIT, INITIAL, REMAINING
from finalphase.envs.kits.problem import KitProblem
from finalphase.support.arrays import Floats, Ints


class KitPolicy(ABC):
    """A rule from an observation of ``FinalPhaseKits-v0`` to its action."""

    def __init__(self, problem: KitProblem) -> None:
        self.problem = problem

    @abstractmethod
    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""

    def sampling(self) -> Self | None:
        """This policy with its exploration noise, or None if it has none."""
        return None

    @property
    def first_order(self) -> int:
        """The parts to buy at time 0."""
        return int(self.first_action[0])

    @property
    def first_action(self) -> Ints:
        """The action at time 0."""
        start = np.zeros((1, FIRST_KIT + self.problem.kits))
        start[0, [REMAINING, INITIAL]] = self.problem.horizon, 1
        return np.asarray(self.act(start)[0])

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """Stable-Baselines3's interface, for one observation or a batch."""
        seen, width = np.asarray(observation, np.float64), FIRST_KIT + self.problem.kits
        if seen.ndim not in (1, 2) or seen.shape[-1] != width:
            raise ValueError(f"expected observations of length {width}, not an array of shape {seen.shape}")
        rows = np.atleast_2d(seen)
        counts, flags = rows[:, REMAINING + 1 :], rows[:, FIRST_KIT:]
        if not np.isfinite(rows).all() or (counts != np.rint(counts)).any() or ((flags != 0) & (flags != 1)).any():
            raise ValueError("expected unscaled observations: whole numbers of parts, and 0 or 1 for each kit")
        actions = (self if deterministic else self.sampling() or self).act(rows)
        return (actions if seen.ndim == 2 else actions[0]), None
