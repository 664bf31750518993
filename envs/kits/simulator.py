"""The simulator of a depot with repair kits. It holds the arrays that `step.py` works on."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.records import KitOutcome, KitOutcomes, KitState, parameter_record
from finalphase.envs.kits.step import advance, draw_futures, step_one
from finalphase.support.arrays import Bools, Floats, Ints


class KitSimulator(Simulator):
    """Runs the dynamics of a `KitProblem`."""

    state_type = KitState
    outcome_type = KitOutcome
    outcomes_type = KitOutcomes

    def __init__(self, modes: KitModes, copies: int) -> None:
        super().__init__(modes, copies)
        self._parameters = parameter_record(modes.problem, modes.action == "level")

    def step_single(self, action: ArrayLike) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""
        actions = self.modes.decode(action, 1)
        if self.meter is not None:
            self.meter(self)
        values, reward, done = step_one(self._parameters, self.states, self.outcome_records, self.observations, actions)
        for journal in self.journals.values():
            journal.note_step(self)
        info = dict(zip(self.info_keys, values))  # noqa: B905 (a keyword makes zip much slower)
        return self.observations.flatten(), reward, done, False, info

    def _step(self, actions: Ints) -> None:
        rows = actions.reshape(self.copies, 1 + self._parameters["kits"][0])  # fails if they are for other kits
        advance(self._parameters, self.states, self.outcome_records, self.observations, rows, None)

    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        advance(self._parameters, self.states, self.outcome_records, self.observations, None, chosen)

    def _draw_future(self, original: Self, copy: int) -> None:
        draw_futures(self._parameters, self.states, self.observations)

    def hidden_rates(self) -> Floats:
        """The rate of all calls, for each copy."""
        return np.full(self.copies, self.modes.problem.total_rate)
