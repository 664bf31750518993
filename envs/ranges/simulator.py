"""The spaces and the simulator of a range of problems."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.envs.modes import Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.problem import Problem
from finalphase.envs.ranges.dynamics import begin_all, charge_all, step_all
from finalphase.envs.ranges.problem import ProblemRange, problem_with, quantities_of
from finalphase.envs.simulator import for_each_copy
from finalphase.support.arrays import Bools, Ints


@dataclass(frozen=True)
class RangeModes(Modes):
    """The modes of a `ProblemRange`. The six quantities of the episode's problem end the observation."""

    problem: ProblemRange

    @property
    def largest(self) -> Problem:
        """The problem that the spaces must have room for."""
        return self.problem.largest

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
        copies = len(self.states)
        self.parameters = np.repeat(self.parameters, copies)
        self.curve = np.array([[0.0, 1.0], [1.0, 0.0]])  # each copy scales it by its own rate
        self.quantities = np.tile(quantities_of(modes.largest), (copies, 1))
        self.bounds = np.tile(modes.problem.bounds, (copies, 1, 1))
        self.pinned: Problem | None = None
        self._table = np.zeros((3, 4))

    def problem_of(self, copy: int) -> Problem:
        """The problem of a copy's current episode, with a horizon and an initial price of 1."""
        return problem_with(self.quantities[copy].tolist()).replace(
            initial_stock=self.parameters["initial_stock"][copy]
        )

    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        given = np.zeros(len(chosen), np.bool_)
        if (wanted := self.pinned or options.get("problem")) is not None:
            by_copy = for_each_copy("problem", wanted, isinstance(wanted, list | tuple), chosen)
            problems = {
                copy: Problem.from_dict(own) if isinstance(own, Mapping) else own for copy, own in by_copy.items()
            }
            for copy, quantities in {copy: quantities_of(own) for copy, own in problems.items()}.items():
                self.quantities[copy], given[copy] = quantities, True
                self.parameters["initial_stock"][copy] = problems[copy].initial_stock
            for problem in () if self.pinned else set(problems.values()):
                if outside := self.modes.problem.outside(problem):
                    warnings.warn(f"this problem is outside the range and its spaces: {outside[0]}", stacklevel=4)
        begin_all(
            self.parameters, self.quantities, self.bounds, self.curve, self.states, self.orders, chosen, given,
            self.observations, self.outcomes,
        )  # fmt: skip

    def _kernel(self, actions: Ints) -> tuple[Callable[..., bool], tuple[Any, ...]]:
        return step_all, (
            self.parameters, self.quantities, self.bounds, self.curve, self.states, self.orders, actions,
            self.observations, self.outcomes, self.rewards, self.done,
        )  # fmt: skip

    def _charge(self) -> None:
        charge_all(self.parameters, self._table, self.outcomes)
