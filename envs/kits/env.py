"""The environments of a depot with kits, and their simulator, which holds the arrays that `step.py` works on."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.kits.modes import KitModes
from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.kits.records import KitOutcome, KitOutcomes, KitState, parameter_record
from finalphase.envs.kits.step import advance, draw_futures, step_one
from finalphase.envs.rendering import KitRenderer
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


class KitEnv(FinalPhaseEnv):
    """A depot and the kits of its repairers, from a `KitProblem`: ``FinalPhaseKits-v0``.

    Decisions fall at time 0, after each call and after each delivery. Rewards and the episode's end are as in
    `FinalPhaseEnv`, and v0 is the only version.

    **Action space.** MultiDiscrete: the parts to order, then 1 for each kit that should carry the part. With
    ``action="level"``, the first entry k orders the whole system's position up to k - 1, and 0 orders nothing.

    **Observation space.** A float32 Box:

    | column | observation | low | high | at the start |
    |---|---|---|---|---|
    | 0 | remaining time | 0 | horizon | horizon |
    | 1 | position of the whole system | minus the most calls | all that can be bought | 0 |
    | 2 | 1 at time 0, else 0 | 0 | 1 | 1 |
    | 3 | depot stock less waiting calls | minus the most calls | all that can be bought | 0 |
    | 4 | on order | 0 | ``max_on_order`` | 0 |
    | 5, ... | 1 if that kit carries the part | 0 | 1 | 0 |
    """

    problem_type = KitProblem
    modes_type = KitModes
    simulator_type = KitSimulator
    renderer_type = KitRenderer


class KitVectorEnv(FinalPhaseVectorEnv):
    """Many copies of `KitEnv`."""

    problem_type = KitProblem
    modes_type = KitModes
    simulator_type = KitSimulator
    renderer_type = KitRenderer
