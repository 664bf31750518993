"""The spaces and the simulator of a range of problems."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.envs.core.columns import REMAINING
from finalphase.envs.core.modes import Modes
from finalphase.envs.core.simulator import for_each_copy
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.ranges.dynamics import Problems, begin_all, charge_all, step_all
from finalphase.envs.ranges.problem import ProblemRange, problem_with, quantities_of
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import call_unchecked


@dataclass(frozen=True)
class RangeModes(Modes):
    """The modes of a `ProblemRange`. The six quantities of the episode's problem end the observation."""

    problem: ProblemRange

    @property
    def largest(self) -> Problem:
        """The problem that the spaces must have room for."""
        return self.problem.largest

    def problem_with(self, quantities: Sequence[float]) -> Problem:
        """The problem of an episode, with a horizon and an initial price of 1."""
        return problem_with(quantities[:-1]).replace(initial_stock=quantities[-1])

    def remaining_in(self, observations: Floats, problem: Problem) -> Floats:
        """The remaining time, in the unit of ``problem``. Here the unit is the horizon."""
        return observations[:, REMAINING] * problem.horizon

    def constants_of(self, problem: Problem) -> list[float]:
        """The columns that end every observation of this problem."""
        return quantities_of(problem)

    def _bounds(self) -> tuple[list[float], list[float]]:
        low, high = super()._bounds()
        # Gymnasium's checker objects to a bound of no width.
        edges = [(least, most if least < most else most + max(abs(most), 1)) for least, most in self.problem.bounds]
        return [*low, *(least for least, _ in edges)], [*high, *(most for _, most in edges)]


class RangeSimulator(PartSimulator):
    """Runs a problem of its own in each copy.

    Attributes:
        bounds: for each copy, the bounds that its problems are drawn within.
        pinned: a problem that every reset uses, whatever its options; a score sets it.
    """

    reset_options = ("problem",)
    modes: RangeModes

    def __init__(self, modes: RangeModes, copies: int) -> None:
        super().__init__(modes, copies)
        self.parameters = np.repeat(self.parameters, self.copies)
        # Each copy scales this curve by its own rate.
        self.demand = self.demand._replace(starts=np.array([0.0, 1.0]), rates=np.array([1.0, 0.0]))
        self._outlook = self._outlook._replace(times=np.zeros(4), ahead=np.zeros(4), so_far=np.zeros(4))
        self.quantities = np.tile([*quantities_of(modes.largest), 0], (self.copies, 1))
        self.bounds = np.tile(modes.problem.bounds, (self.copies, 1, 1))
        self.pinned: Problem | None = None

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        given = np.zeros(self.copies, np.bool_)
        if self.pinned is not None:
            self.quantities[chosen], given = _row_of(self.pinned), chosen
        elif (wanted := options.get("problem")) is not None:
            problems = {
                copy: Problem.from_dict(problem) if isinstance(problem, Mapping) else problem
                for copy, problem in for_each_copy("problem", wanted, isinstance(wanted, list | tuple), chosen).items()
            }
            rows = {copy: _row_of(problem) for copy, problem in problems.items()}
            for copy, row in rows.items():
                self.quantities[copy], given[copy] = row, True
            for problem in set(problems.values()):
                if outside := self.modes.problem.outside(problem):
                    warnings.warn(f"this problem is outside the range and its spaces: {outside[0]}", stacklevel=4)
        call_unchecked(begin_all, self.demand, Problems(self.quantities, self.bounds), self.arrays, chosen, given)

    def _kernel(self, actions: Ints) -> tuple[Any, ...]:
        return step_all, self.demand, Problems(self.quantities, self.bounds), self.arrays, actions

    def _charge(self) -> None:
        call_unchecked(charge_all, self.parameters, self._outlook, self.outcomes)


def _row_of(problem: Problem) -> list[float]:
    return [*quantities_of(problem), problem.initial_stock]
