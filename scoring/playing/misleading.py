"""Simulators that play the true problem, while all that they say of themselves is of the assumed one.

An environment reads its spaces, its ``problem`` and the meaning of its actions from its simulator's modes. So with one
of these in a copy of it, the agent, its wrappers and their masks learn of the truth only by what happens to them.
"""

import numpy as np

from finalphase.envs import KitProblem, Problem
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.kits import records as kit_records
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.simulator import KitSimulator
from finalphase.envs.models import SingleProblem
from finalphase.envs.part.dials import DialledSimulator
from finalphase.envs.part.lookahead import LeadTimeDemand, charge_all
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import extension_record, parameter_record
from finalphase.support.arrays import Floats


def misleading(simulator: Simulator, pinned: Problem | None, truth: SingleProblem) -> Simulator:
    """A new simulator with the modes of this one, which plays ``truth``. A range's shows the ``pinned`` problem."""
    modes = simulator.modes
    if isinstance(modes, KitModes):
        return _MisleadingKits(modes, simulator.copies, KitProblem.expect(truth, "a depot with kits"))
    assert isinstance(modes, Modes)
    return _MisleadingPart(modes, simulator.copies, pinned or modes.problem, Problem.expect(truth, "one part"))


class _MisleadingPart(DialledSimulator):
    def __init__(self, modes: Modes, copies: int, assumed: Problem, truth: Problem) -> None:
        super().__init__(modes, copies)
        self.parameters = parameter_record(truth, by_level=modes.action != "quantity")
        self.extensions = extension_record(truth, modes.observation)
        if self.extensions is not None and truth.lead_time:  # the pipeline's bins of age keep their assumed width
            self.extensions["age_span"] = (1 + 2 * assumed.lead_time_cv) * assumed.lead_time / truth.lead_time

        shown = modes.constants_of(assumed)
        if shown:
            self.parameters["shows_problem"] = True
            self.parameters["shown"] = shown
            self.quantities = np.tile([*shown, assumed.initial_stock], (copies, 1))

        self._mean_rate = assumed.mean_rate
        self._assumed_parameters = parameter_record(assumed)
        self._knots = LeadTimeDemand.of(DemandLaw(assumed)).knots()

    def _charge_expected_costs(self) -> None:
        """An expected cost is a forecast, so it comes from the assumed problem."""
        charge_all(self._assumed_parameters, self._knots, self._batch_sizes, self.outcome_records)

    def hidden_rates(self) -> Floats:
        return np.full(self.copies, self._mean_rate)


class _MisleadingKits(KitSimulator):
    def __init__(self, modes: KitModes, copies: int, truth: KitProblem) -> None:
        super().__init__(modes, copies)
        self._parameters = kit_records.parameter_record(truth, by_level=modes.action == "level")
        self._summed_rates = np.cumsum(truth.demand_rates)

    def hidden_rates(self) -> Floats:
        return np.full(self.copies, self.modes.problem.total_rate)
