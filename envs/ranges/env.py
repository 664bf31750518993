"""The environments of a range of problems. Their simulator is that of one part, with parameters for each copy."""

import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np

from finalphase.envs.core.simulator import for_each_copy
from finalphase.envs.core.streams import PROBLEM_STREAM, STRIDE, scramble, uniform
from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.part.lookahead import Knot, charge_step
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.records import Parameters
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.ranges.problem import LOGARITHMIC, ProblemRange, RangeModes, between, quantities_of
from finalphase.support.arrays import Bools, Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_inline

_between = compiled(between)
_LOGARITHMIC = (*LOGARITHMIC, False)  # a copy's quantities are the six of its problem, and then its initial stock


class RangeSimulator(PartSimulator):
    """Gives each copy a new problem just before each of its episodes.

    Attributes:
        bounds: for each copy, the bounds that its problems are drawn within. A given problem is drawn too,
            within bounds of no width.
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
        self.bounds = np.tile([*modes.problem.bounds, (0, 0)], (self.copies, 1, 1))
        self.pinned: Problem | None = None

    def _step(self, actions: Ints) -> None:
        draw_problems(self.states, self.bounds, None, self.quantities, self.parameters)
        super()._step(actions)

    def _charge_expected_costs(self) -> None:
        charge_each(self.parameters, self._knots, self.outcome_records)

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        bounds = self.bounds.copy()
        if self.pinned is not None:
            bounds[chosen] = _row_of(self.pinned)[:, None]
        elif options.get("problem") is not None:
            for copy, problem in self._given_problems(options["problem"], chosen).items():
                bounds[copy] = _row_of(problem)[:, None]
        draw_problems(self.states, bounds, chosen, self.quantities, self.parameters)
        super()._begin(chosen, {})

    def _draw_future(self, original: Self, copy: int) -> None:
        self.quantities[:] = original.quantities[copy]
        _set_parameters(self.quantities[0], self.parameters[0])
        self.parameters = np.repeat(self.parameters[:1], self.copies)
        super()._draw_future(original, copy)

    def _given_problems(self, option: object, chosen: Bools) -> dict[int, Problem]:
        """The problem of each chosen copy to which the reset option gives one."""
        values = option if isinstance(option, list | tuple) else [option] * self.copies
        problems = {copy: _as_problem(value) for copy, value in for_each_copy("problem", values, chosen).items()}
        for problem in set(problems.values()):
            outside = self.modes.problem.outside(problem)
            if outside:
                warnings.warn(f"this problem is outside the range and its spaces: {outside[0]}", stacklevel=5)
        return problems


def _as_problem(value: object) -> Problem:
    if isinstance(value, Mapping):
        return Problem.from_dict(value)
    return Problem.expect(value, "a range of problems")


def _row_of(problem: Problem) -> Floats:
    return np.array([*quantities_of(problem), problem.initial_stock])


@compiled
def draw_problems(
    states: Records, bounds: Floats, chosen: Bools | None, quantities: Floats, parameters: Records
) -> None:
    """Draw the chosen copies' next problems, each within its own ``bounds``. None chooses those that have ended."""
    for copy in range(len(states)):
        is_chosen = states[copy].done if chosen is None else chosen[copy]
        if is_chosen:
            stream = scramble(states[copy].episode_stream ^ PROBLEM_STREAM)
            for place in range(len(_LOGARITHMIC)):
                share = uniform(stream + STRIDE * np.uint64(place))
                low, high = bounds[copy, place, 0], bounds[copy, place, 1]
                quantities[copy, place] = _between(low, high, _LOGARITHMIC[place], share)
            _set_parameters(quantities[copy], parameters[copy])


@compiled_inline
def _set_parameters(quantities: Floats, parameters: Parameters) -> None:
    demand_rate, lead_time, late_price, holding_cost, backorder_ratio, disposal_cost, initial_stock = quantities
    parameters.rate_scale = demand_rate
    parameters.lead_time = lead_time
    parameters.late_price = late_price
    parameters.holding_cost = holding_cost
    parameters.backorder_cost = backorder_ratio * holding_cost
    parameters.disposal_cost = disposal_cost
    parameters.initial_stock = int(initial_stock)
    parameters.shows_problem = True
    for place in range(len(LOGARITHMIC)):
        parameters.shown[place] = quantities[place]


@compiled
def charge_each(parameter_rows: Records, knots: Records, outcomes: Records) -> None:
    """Replace each step's realized reward by the expected one. The four ``knots`` are written over."""
    for copy in range(len(parameter_rows)):
        parameters = parameter_rows[copy]
        # At a constant rate, lead-time demand rises from 0, stays level, and falls to 0 at the horizon.
        last_charge = 1 - parameters.lead_time
        knots[0].time = -parameters.lead_time
        knots[1].time = min(last_charge, 0.0)
        knots[2].time = max(last_charge, 0.0)
        knots[3].time = 1.0
        knots[1].ahead = knots[2].ahead = parameters.rate_scale * min(parameters.lead_time, 1.0)
        charge_step(parameters, knots, None, outcomes[copy])


class RangeEnv(FinalPhaseEnv):
    """A new problem from a `ProblemRange` in each episode: ``FinalPhaseRange-v0``.

    It takes the arguments of `FinalPhaseEnv`, but no dials. The horizon is the unit of time, and the initial price that
    of money. The observation ends with the problem's six quantities: λP, L/P, c, hP, p/h and d, each within its range.
    ``reset(options={"problem": p})`` fixes the problem of that episode; ``p`` may be in any units.
    """

    problem_type = ProblemRange
    modes_type = RangeModes
    simulator_type = RangeSimulator

    @property
    def current_problem(self) -> Problem:
        """The problem of this episode."""
        return Problem.expect(self.simulator.problem_of(0), "a range")


class RangeVectorEnv(FinalPhaseVectorEnv):
    """Many copies of `RangeEnv`, each with its own problem."""

    problem_type = ProblemRange
    modes_type = RangeModes
    simulator_type = RangeSimulator

    @property
    def current_problem(self) -> list[Problem]:
        """The problem of each copy's episode."""
        return [Problem.expect(self.simulator.problem_of(copy), "a range") for copy in range(self.num_envs)]
