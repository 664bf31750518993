"""What the single and the vector environment share."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.part.dials import DialledSimulator
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.rendering import PartRenderer, Renderer

Result = TypeVar("Result")


class Simulated:
    """An environment on top of a simulator. Its problem and modes are fixed, as its spaces follow from them."""

    # The paper's model. The environments of the other models put their own types here.
    problem_type: ClassVar[type[Fields]] = Problem
    modes_type: ClassVar[type[BaseModes]] = Modes
    simulator_type: ClassVar[type[Simulator]] = PartSimulator
    renderer_type: ClassVar[type[Renderer]] = PartRenderer

    simulator: Simulator
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _build(self, problem: object, copies: int, /, **keywords: Any) -> None:
        """Make the simulator from an environment's keywords: its modes, its dials and the problem's fields."""
        names = ("observation", "action", "reward", *DIALS)
        chosen = {name: keywords[name] for name in names if keywords.get(name) is not None}
        fields = {name: value for name, value in keywords.items() if name not in names}
        modes = self.modes_type(self._problem_from(problem, fields), **chosen)
        self.simulator = self.new_simulator(modes, copies)

    @classmethod
    def new_simulator(cls, modes: BaseModes, copies: int) -> Simulator:
        """This model's simulator for these modes."""
        simulator_type = DialledSimulator if modes.dials else cls.simulator_type
        simulator = simulator_type(modes, copies)
        del simulator.meter  # so that the meter of the class applies, whenever one is set
        return simulator

    def _problem_from(self, given: object, fields: Mapping[str, object]) -> Fields:
        """The problem that was given, with ``fields`` in place of its own."""
        own_type = self.problem_type
        if given is None:
            return own_type.from_dict(fields)
        if isinstance(given, Mapping):  # a spec that went through JSON holds a mapping
            return own_type.from_dict({**given, **fields})
        if isinstance(given, Fields) and not isinstance(given, own_type):
            raise ValueError(f"a {type(given).__name__} is no problem for {own_type.env_id}: use {given.env_id}")
        problem = own_type.expect(given, own_type.env_id)
        return problem.replace(**fields) if fields else problem

    @property
    def modes(self) -> BaseModes:
        """The problem, with the observation, action and reward modes and the dials."""
        return self.simulator.modes

    @property
    def problem(self) -> Any:
        """The problem that the environment was made with. It cannot be changed."""
        return self.modes.problem

    @problem.setter
    def problem(self, problem: Fields) -> None:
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
        self.simulator.seeded[:] = False
        self.simulator.seed([None] * self.simulator.copies, generator)
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's mark for an unknown seed

    def run_on_base(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Call ``function(self, *arguments)``. A score or a watcher reaches into a subprocess by it."""
        return function(self, *arguments)

    def _close(self, renderers: Iterable[Renderer]) -> None:
        """Close the windows, and save the journals that have a file to go to."""
        for renderer in renderers:
            renderer.close()
        for journal in self.simulator.journals.values():
            journal.flush()
