"""The base of every policy for a depot with repair kits."""

import numpy as np

from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.observations import INITIAL, REMAINING
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import FIRST_KIT
from finalphase.support.arrays import Floats, Ints


class KitPolicy(BasePolicy):
    """A rule from an observation of ``FinalPhaseKits-v0`` to its action."""

    problem: KitProblem

    def __init__(self, problem: KitProblem) -> None:
        super().__init__(KitModes(KitProblem.expect(problem, type(self).__name__)))

    @property
    def first_order(self) -> int:
        """The parts to buy at time 0."""
        return int(self.first_action[0])

    @property
    def first_action(self) -> Ints:
        """The action at time 0."""
        start = np.zeros((1, FIRST_KIT + self.problem.kits))
        start[0, REMAINING] = self.problem.horizon
        start[0, INITIAL] = 1
        return np.asarray(self.act(start)[0])

    def for_problem(self, problem: KitProblem) -> BasePolicy:
        """This policy, if the problem has as many kits."""
        super().for_problem(problem)
        if self.problem.kits != problem.kits:
            raise ValueError(f"this policy is for {self.problem.kits} kits, but the problem has {problem.kits}")
        return self

    def _check_observations(self, observations: Floats) -> None:
        width = FIRST_KIT + self.problem.kits
        if observations.shape[1] != width:
            raise ValueError(f"expected observations of length {width}, not {observations.shape[1]}")
        counts = observations[:, REMAINING + 1 :]
        are_whole = np.isfinite(observations).all() and (counts == np.rint(counts)).all()
        if not are_whole or not np.isin(observations[:, FIRST_KIT:], (0, 1)).all():
            raise ValueError("expected unscaled observations: whole numbers of parts, and 0 or 1 for each kit")
