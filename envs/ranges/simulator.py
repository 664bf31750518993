"""The simulator of a range of problems: that of one part, with a row of parameters for each copy."""

import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np

from finalphase.envs.core.reset_options import for_each_copy
from finalphase.envs.part.lookahead import Knot
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.ranges.drawing import charge_each, draw_problems, set_problems
from finalphase.envs.ranges.modes import RangeModes as RangeModes
from finalphase.envs.ranges.problem import quantities_of
from finalphase.support.arrays import Bools, Floats, Ints


class RangeSimulator(PartSimulator):
    """Gives each copy a new problem just before each of its episodes.

    Attributes:
        bounds: for each copy, the bounds that its problems are drawn within.
        pinned: a problem that every reset uses, whatever its options; a score sets it.
    """

    reset_options = ("problem",)
    modes: RangeModes

    def __init__(self, modes: RangeModes, copies: int) -> None:
        super().__init__(modes, copies)
        # All copies share a demand rate of 1, which each scales by its own.
        self.parameters["demand_rate"] = 1.0
        if self.extensions is not None:
            self.extensions["rates"][0, 0] = 1.0
        self._mean_rate = 1.0
        self._knots = Knot.zeros(4)
        self.parameters = np.repeat(self.parameters, self.copies)
        self.quantities = np.tile(_row_of(modes.largest), (self.copies, 1))
        self.bounds = np.tile(modes.problem.bounds, (self.copies, 1, 1))
        self.pinned: Problem | None = None

    def _step(self, actions: Ints) -> tuple[Floats, Bools]:
        draw_problems(self.states, self.bounds, None, self.quantities, self.parameters)
        return super()._step(actions)

    def _charge_expected_costs(self) -> None:
        charge_each(self.parameters, self._knots, self.outcome_records)

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        if self.pinned is not None:
            self.quantities[chosen] = _row_of(self.pinned)
            set_problems(chosen, self.quantities, self.parameters)
        else:
            given = self._given_rows(options.get("problem"), chosen)
            draw_problems(self.states, self.bounds, chosen, self.quantities, self.parameters)
            if given:
                self.quantities[list(given)] = list(given.values())
                set_problems(chosen, self.quantities, self.parameters)
        super()._begin(chosen, {})

    def _draw_future(self, original: Self, copy: int) -> None:
        self.quantities[:] = original.quantities[copy]
        set_problems(self.everyone, self.quantities, self.parameters)
        super()._draw_future(original, copy)

    def _given_rows(self, option: object, chosen: Bools) -> dict[int, list[float]]:
        """The quantities of each chosen copy to which the reset option gives a problem."""
        if option is None:
            return {}
        values = option if isinstance(option, list | tuple) else [option] * self.copies
        problems = {copy: _as_problem(value) for copy, value in for_each_copy("problem", values, chosen).items()}
        for problem in set(problems.values()):
            outside = self.modes.problem.outside(problem)
            if outside:
                warnings.warn(f"this problem is outside the range and its spaces: {outside[0]}", stacklevel=5)
        return {copy: _row_of(problem) for copy, problem in problems.items()}


def _as_problem(value: object) -> Problem:
    if isinstance(value, Mapping):
        return Problem.from_dict(value)
    return Problem.expect(value, "a range of problems")


def _row_of(problem: Problem) -> list[float]:
    return [*quantities_of(problem), problem.initial_stock]
