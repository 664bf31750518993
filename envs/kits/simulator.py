"""The simulator of a depot with repair kits. It holds the arrays that `step.py` works on."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.records import INFO_KEYS, KitOutcome, KitOutcomes, KitState, parameter_record
from finalphase.envs.kits.step import draw_futures, reset_all, step_all, step_one
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records


class KitSimulator(Simulator):
    """Runs the dynamics of a `KitProblem`."""

    state_type = KitState
    outcome_type = KitOutcome
    outcomes_type = KitOutcomes
    info_keys = INFO_KEYS

    def __init__(self, modes: KitModes, copies: int) -> None:
        super().__init__(modes, copies)
        self._parameters = parameter_record(modes.problem, modes.action == "level")
        self._summed_rates = np.cumsum(modes.problem.demand_rates)

    def step_single(self, action: ArrayLike) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        actions = self.modes.decode(action, 1)
        if self.meter is not None:
            self.meter(self)
        values, reward, done = step_one(
            self._parameters, self._summed_rates, self.states, self.outcome_records, self.observations, actions
        )
        for journal in self.journals.values():
            journal.note_step(self)
        info = dict(zip(INFO_KEYS, values))  # noqa: B905 (a keyword makes zip much slower)
        return self.observations.flatten(), reward, done, False, info

    def _step(self, actions: Ints) -> tuple[Floats, Bools]:
        amounts = np.empty((8, self.copies))  # the time, and each kind of cost
        counts = np.empty((8, self.copies), np.int64)
        step_all(*self._arrays(), actions.reshape(self.copies, 1 + len(self._summed_rates)), amounts, counts)
        self._info_columns = [*amounts, *counts]
        return self.outcome_records["reward"].copy(), self.outcome_records["done"].copy()

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        reset_all(*self._arrays(), chosen)

    def _draw_future(self, original: Self, copy: int) -> None:
        draw_futures(self._parameters, self._summed_rates, self.states, self.observations)

    def _arrays(self) -> tuple[Records, Floats, Records, Records, Observations]:
        """The first arguments of the compiled functions."""
        return self._parameters, self._summed_rates, self.states, self.outcome_records, self.observations

    def hidden_rates(self) -> Floats:
        """The rate of all calls, for each copy."""
        return np.full(self.copies, self._summed_rates[-1])
