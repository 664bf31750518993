"""What the simulators of all models share: seeds, restarts, the journal and the step meter."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from finalphase.envs.modes import BaseModes
from finalphase.envs.streams import scramble
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records
from finalphase.support.checks import suggestion, whole

MAX_COPIES = 1_000_000

StepResult = tuple[Observations, float, bool, bool, dict[str, Any]]


class Simulator(ABC):
    """The state of any number of copies of a problem. Actions are not checked here.

    `begin` and `step` leave new arrays in ``observations`` and ``outcomes``, so callers may keep the old ones.
    So does `step` in ``rewards`` and ``done``, which repeat two fields of the outcomes.

    Attributes:
        journal: while it is a list, each step adds its outcomes to it.
        meter: if set, it is told of the steps before they are taken, and may refuse them.
    """

    state_type: ClassVar[np.dtype[np.void]]
    outcome_type: ClassVar[np.dtype[np.void]]
    info_keys: ClassVar[tuple[str, ...]]
    reset_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, modes: BaseModes, copies: int) -> None:
        copies = whole("num_envs", copies, at_least=1, at_most=MAX_COPIES)
        self.modes = modes
        self.states = np.zeros(copies, self.state_type)
        self.observations: Observations = np.zeros((copies, *(modes.observation_space().shape or ())), np.float32)
        self.outcomes: Records = np.zeros(copies, self.outcome_type)
        self.rewards, self.done = np.zeros(copies), np.zeros(copies, np.bool_)
        self.seeded = np.zeros(copies, np.bool_)
        self.everyone = np.ones(copies, np.bool_)
        self.journal: list[Records] | None = None
        self.meter: Callable[[int], None] | None = None

    @property
    def copies(self) -> int:
        """The number of copies."""
        return len(self.states)

    def seed(self, seeds: Sequence[int | None], entropy: np.random.Generator) -> None:
        """Seed each copy. One without a seed keeps its stream, or takes its first from ``entropy``."""
        streams = self.states["episode_stream"]
        for copy, seed in enumerate(seeds):
            if seed is None and self.seeded[copy]:
                continue
            word = int(entropy.integers(2**63)) if seed is None else seed % 2**64
            streams[copy] = scramble(np.uint64(word))
        self.seeded[:] = True

    def reseed(self, entropy: np.random.Generator) -> None:
        """Let ``entropy`` fix all episodes from the next one on."""
        self.seeded[:] = False
        self.seed([None] * len(self.states), entropy)

    def start(self, first_seed: int) -> None:
        """Begin an episode in each copy, from consecutive seeds."""
        self.seed(range(first_seed, first_seed + len(self.states)), np.random.default_rng(first_seed))
        self.begin()

    def begin(self, chosen: Bools | None = None, options: Mapping[str, Any] | None = None) -> None:
        """Start the next episode of the chosen copies, or of all."""
        for name in options or ():
            if name not in self.reset_options:
                hint = suggestion(str(name), self.reset_options)
                warnings.warn(f"the unknown reset option {name!r} is ignored{hint}", stacklevel=4)
        self.observations = np.empty_like(self.observations)
        # Copied as bytes, which is far faster than field by field.
        self.outcomes = (
            np.empty_like(self.outcomes)
            if chosen is None
            else self.outcomes.view(np.uint8).copy().view(self.outcome_type)
        )
        self._begin(self.everyone if chosen is None else chosen, options or {})

    def step(self, actions: Ints) -> None:
        """Step each copy; one that had ended restarts instead."""
        self.observations = np.empty_like(self.observations)
        self.outcomes = np.empty_like(self.outcomes)
        self.rewards, self.done = np.empty(len(self.done)), np.empty(len(self.done), np.bool_)
        self.step_in_place(actions)

    def step_in_place(self, actions: Ints) -> None:
        """`step`, into the arrays that are there."""
        if self.meter is not None:
            self.meter(len(self.states))
        self._step(actions)
        if self.journal is not None:
            self.journal.append(self.outcomes.copy())

    def problem_of(self, copy: int) -> Any:
        """The problem of a copy's current episode."""
        return self.modes.problem

    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon."""
        problem = self.modes.problem
        return np.full(len(self.states), problem.total_demand / problem.horizon)

    @abstractmethod
    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""

    @abstractmethod
    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        """Restart the chosen copies, and observe every copy."""

    @abstractmethod
    def _step(self, actions: Ints) -> None:
        """Step or restart every copy, and observe it."""


def for_each_copy(name: str, value: Any, is_list: bool, chosen: Bools) -> dict[int, Any]:
    """A reset option by chosen copy: one value for all, or a list with a value or None for each copy."""
    if is_list and len(value) != len(chosen):
        raise ValueError(f"the reset option {name} has {len(value)} entries for {len(chosen)} copies")
    given = {copy: value[copy] if is_list else value for copy in np.flatnonzero(chosen).tolist()}
    return {copy: own for copy, own in given.items() if own is not None}
