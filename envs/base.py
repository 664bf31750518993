"""What the single and the vector environment share."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from finalphase.envs.models import PART, Model, model_of
from finalphase.envs.modes import BaseModes
from finalphase.envs.simulator import Simulator
from finalphase.support.arrays import Records

Result = TypeVar("Result")


class Simulated:
    """An environment on top of a simulator. Its problem and modes are fixed, as its spaces follow from them."""

    inventory_model: ClassVar[Model] = PART
    simulator: Simulator
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _build(self, problem: Any, copies: int, modes: Mapping[str, str | None], fields: Mapping[str, Any]) -> None:
        """Read an environment's keywords. Problem fields among them override those of ``problem``."""
        kind = self.inventory_model.problem_type
        if problem is None or isinstance(problem, Mapping):  # a spec that went through JSON holds a mapping
            problem = kind.from_dict({**(problem or {}), **fields})
        elif not isinstance(problem, kind):
            other = model_of(problem).env_id
            raise ValueError(f"a {type(problem).__name__} is no problem for {self.inventory_model.env_id}: use {other}")
        elif fields:
            problem = problem.replace(**fields)
        chosen = {name: mode for name, mode in modes.items() if mode is not None}
        self.simulator = self.inventory_model.simulator(self.inventory_model.modes(problem, **chosen), copies)

    @property
    def modes(self) -> BaseModes:
        """The problem, with the observation, action and reward modes."""
        return self.simulator.modes

    @property
    def problem(self) -> Any:
        """The problem that the environment was made with. It cannot be changed."""
        return self.modes.problem

    @problem.setter
    def problem(self, problem: Any) -> None:
        if problem != self.problem:
            raise AttributeError(
                "problem cannot be set, as the spaces depend on it: make a new environment, or vary the problem "
                'with FinalPhaseRange-v0 and reset(options={"problem": p})'
            )

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it fixes all episodes from the next one on."""
        generator: np.random.Generator = super().np_random  # type: ignore[misc]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if not isinstance(generator, np.random.Generator):
            raise ValueError(f"np_random must be a numpy.random.Generator, not {generator!r}")
        self.simulator.reseed(generator)
        self._np_random, self._np_random_seed = generator, -1

    def open_journal(self) -> None:
        """Start to record the outcome of every step: what really happened, whatever wraps the environment."""
        self.simulator.journal = []

    def close_journal(self) -> Records:
        """Stop recording, and return the outcomes with a row for each step and a column for each copy."""
        steps, self.simulator.journal = self.simulator.journal, None
        shape = len(steps or ()), len(self.simulator.states)
        return np.array(steps or [], self.simulator.outcome_type).reshape(shape)

    def run_on_base(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call ``function(self, *arguments)``. It is how a score reaches an environment in a subprocess."""
        return function(self, *arguments)
