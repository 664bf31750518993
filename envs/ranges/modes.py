"""The spaces of a range of problems."""

from collections.abc import Sequence
from dataclasses import dataclass

from finalphase.envs.core.observations import REMAINING
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.problem import Problem
from finalphase.envs.ranges.problem import ProblemRange, problem_with, quantities_of
from finalphase.support.arrays import Floats


@dataclass(frozen=True)
class RangeModes(Modes):
    """The modes of a `ProblemRange`. The six quantities of the episode's problem end the observation."""

    takes_dials = False
    problem: ProblemRange

    @property
    def largest(self) -> Problem:
        """The problem that the spaces must have room for."""
        return self.problem.largest

    def problem_with(self, quantities: Sequence[float]) -> Problem:
        """The problem of an episode, with a horizon and an initial price of 1."""
        *six, initial_stock = quantities
        return problem_with(six).replace(initial_stock=initial_stock)

    def remaining_in(self, observations: Floats, problem: Problem) -> Floats:
        """The remaining time, in the unit of ``problem``. Here the unit is the horizon."""
        return observations[:, REMAINING] * problem.horizon

    def constants_of(self, problem: Problem) -> list[float]:
        """The columns that end every observation of this problem."""
        return quantities_of(problem)

    def _bounds(self) -> list[tuple[float, float]]:
        bounds = super()._bounds()
        for low, high in self.problem.bounds.tolist():
            if low == high:  # Gymnasium's checker objects to a bound of no width
                high += max(abs(high), 1)
            bounds.append((low, high))
        return bounds
