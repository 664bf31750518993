"""What the single and the vector environment share."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.modes import BaseModes, Modes
from finalphase.envs.core.rendering import PartRenderer, Renderer
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Records

Result = TypeVar("Result")
# Each is called with the simulator of every new environment of this process. The benchmark counts steps that way.
new_simulator_hooks: list[Callable[[Simulator], None]] = []


class Simulated:
    """An environment on top of a simulator. Its problem and modes are fixed, as its spaces follow from them.

    Another model names its own four types.
    """

    problem_type: ClassVar[type[Fields]] = Problem
    modes_type: ClassVar[type[BaseModes]] = Modes
    simulator_type: ClassVar[type[Simulator]] = PartSimulator
    renderer_type: ClassVar[type[Renderer]] = PartRenderer
    simulator: Simulator
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _build(self, problem: Any, copies: int, modes: Mapping[str, str | None], fields: Mapping[str, Any]) -> None:
        """Read an environment's keywords. Problem fields among them override those of ``problem``."""
        kind = self.problem_type
        if problem is None or isinstance(problem, Mapping):  # a spec that went through JSON holds a mapping
            problem = kind.from_dict({**(problem or {}), **fields})
        elif isinstance(problem, Fields) and not isinstance(problem, kind):
            raise ValueError(f"a {type(problem).__name__} is no problem for {kind.env_id}: use {problem.env_id}")
        elif kind.expect(problem, kind.env_id) and fields:
            problem = problem.replace(**fields)
        chosen = {name: mode for name, mode in modes.items() if mode is not None}
        self.simulator = self.simulator_type(self.modes_type(problem, **chosen), copies)
        for hook in new_simulator_hooks:
            hook(self.simulator)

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
        """Start to record the outcome of every step. `finalphase.watch` does that, and prices them too."""
        self.simulator.open_journal("by hand")

    def close_journal(self) -> Records:
        """Stop recording, and return the outcomes with a row for each step and a column for each copy."""
        journal = self.simulator.journals.pop("by hand", None) or Journal(self.simulator)
        outcomes, names = journal.rows()["outcomes"], journal.outcomes_type._fields
        return np.asarray(np.rec.fromarrays([outcomes[name] for name in names], names=names))

    def run_on_base(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call ``function(self, *arguments)``. A score or a watcher reaches into a subprocess by it."""
        return function(self, *arguments)

    def _leave(self, renderers: Iterable[Renderer]) -> None:
        for renderer in renderers:
            renderer.close()
        for journal in self.simulator.journals.values():
            journal.bequeath()
