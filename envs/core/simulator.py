"""What the simulators of all models share: seeds, restarts, journals and the step meter."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.modes import BaseModes, is_ready
from finalphase.envs.core.outcomes import Outcomes, block_type, row_format
from finalphase.envs.core.streams import Streams, scramble
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records
from finalphase.support.checks import suggestion, whole
from finalphase.support.compiling import call_unchecked, unchecked

MAX_COPIES = 1_000_000

StepResult = tuple[Observations, float, bool, bool, dict[str, Any]]


class _Shortcut(NamedTuple):
    """A single copy's step, bound to the arrays that are there now. It writes over them, to save making new ones."""

    step: Callable[[], bool]
    read_outcomes: Callable[[], tuple[Any, ...]]
    observation: Observations


class Simulator(ABC):
    """The state of any number of copies of a problem. Actions are not checked here.

    `begin` and `step` leave new arrays in ``observations`` and ``outcomes``, so callers may keep the old ones.

    Attributes:
        block: the memory that holds the columns of ``outcomes``.
        quantities: for each copy, the numbers that tell its problem from the others'; none if all share one.
        info_columns: picks the columns of ``info_keys`` from outcomes.
        journals: each is told of every step. A copy of the simulator has none.
        meter: if set, it is called before each step, and may refuse it.
    """

    state_type: ClassVar[type[Streams]]
    outcomes_type: ClassVar[Any]
    info_keys: ClassVar[tuple[str, ...]]
    reset_options: ClassVar[tuple[str, ...]] = ()
    outcomes: Outcomes
    _action: Ints  # room for the action of a single copy

    def __init__(self, modes: BaseModes, copies: int) -> None:
        self.modes, self.copies = modes, whole("num_envs", copies, at_least=1, at_most=MAX_COPIES)
        self.states = self.state_type.zeros(self.copies)
        self.observations: Observations = np.zeros((self.copies, modes.observation_width), np.float32)
        self.quantities: Floats = np.zeros((self.copies, 0))
        self.seeded, self.everyone = np.zeros(self.copies, np.bool_), np.ones(self.copies, np.bool_)
        self.journals: dict[str, Journal] = {}
        self.meter: Callable[[Simulator], None] | None = None
        self._shortcut: _Shortcut | None = None
        self._may_take_shortcut = True
        self._columns_of = itemgetter(*self.outcomes_type._fields)
        self.info_columns = itemgetter(*map(self.outcomes_type._fields.index, self.info_keys))
        self._use(np.zeros((), block_type(self.outcomes_type, self.copies)))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "journals": {}, "outcomes": None, "_shortcut": None, "block": self.block.tobytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._use_copy_of(state["block"])

    def _use(self, block: Records) -> None:
        self.block, self.outcomes = block, tuple.__new__(self.outcomes_type, self._columns_of(block))
        self._shortcut = None

    def _use_copy_of(self, content: bytes) -> None:
        self._use(np.ndarray((), block_type(self.outcomes_type, self.copies), bytearray(content)))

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
        self.seed([None] * self.copies, entropy)

    def start(self, first_seed: int) -> None:
        """Begin an episode in each copy, from consecutive seeds."""
        self.seed(range(first_seed, first_seed + self.copies), np.random.default_rng(first_seed))
        self.begin()

    def begin(self, chosen: Bools | None = None, options: Mapping[str, Any] | None = None) -> None:
        """Start the next episode of the chosen copies, or of all."""
        for name in options or ():
            if name not in self.reset_options:
                hint = suggestion(str(name), self.reset_options)
                warnings.warn(f"the unknown reset option {name!r} is ignored{hint}", stacklevel=4)
        self.observations = np.empty_like(self.observations)
        self._use_copy_of(self.block.tobytes())
        self._begin(self.everyone if chosen is None else chosen, options or {})
        for journal in self.journals.values():
            journal.note_state(self)

    def step(self, actions: Ints) -> None:
        """Step each copy; one that had ended restarts instead."""
        if self.meter is not None:
            self.meter(self)
        self.observations = np.empty_like(self.observations)
        self._use(np.empty((), self.block.dtype))
        self._step(actions)
        for journal in self.journals.values():
            journal.note_step(self)

    def begin_in_place(self) -> bool:
        """`begin` for a single copy whose arrays have not been handed out. Returns whether that was so."""
        if self._shortcut is None or self.journals:
            return False
        self._begin(self.everyone, {})
        return True

    @abstractmethod
    def step_single(self, action: Any) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does."""

    def _step_only_copy(self) -> tuple[tuple[Any, ...], Observations]:
        """Step with ``_action``. Returns the outcomes as Python numbers, and the observation."""
        if self.journals or self.meter is not None or not self._may_take_shortcut:
            self.step(self._action)
            return self.first_row(), self.observations[0]
        step, read_outcomes, observation = self._shortcut or self._make_shortcut()
        if step():
            self._make_room()
        return read_outcomes(), observation.copy()

    def _make_shortcut(self) -> _Shortcut:
        self.observations = np.empty_like(self.observations)  # the last ones may have been handed out
        kernel, *arguments = self._kernel(self._action)
        read_outcomes = partial(row_format(self.outcomes_type).unpack_from, self.block.reshape(1).view(np.uint8).data)
        step = partial(unchecked(kernel, *arguments), *arguments)
        self._shortcut = _Shortcut(step, read_outcomes, self.observations[0])
        return self._shortcut

    def first_row(self) -> tuple[Any, ...]:
        """The outcomes of a simulator with one copy, as Python numbers."""
        return row_format(self.outcomes_type).unpack_from(self.block.tobytes())

    def open_journal(self, name: str, **options: Any) -> Journal:
        """Record every step from now on, until the journal is taken from ``journals``."""
        if self.seeded.all():
            self.begin(~self.everyone)  # observes anew: the last observations were handed out, and may have changed
        self.journals[name] = Journal(self, **options)
        return self.journals[name]

    def problem_of(self, copy: int) -> Fields:
        """The problem of a copy's current episode."""
        problem: Fields = self.modes.problem_with(self.quantities[copy].tolist())
        return problem

    @abstractmethod
    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon."""

    @abstractmethod
    def _begin(self, chosen: Bools, options: Mapping[str, Any]) -> None:
        """Restart the chosen copies, and observe every copy."""

    @abstractmethod
    def _kernel(self, actions: Ints) -> tuple[Any, ...]:
        """The compiled function that steps or restarts every copy and observes it, and then its arguments.

        If the function returns true, `_make_room` is called before the next step.
        """

    def _step(self, actions: Ints) -> None:
        if not is_ready(actions, shape := (self.copies, *self._action.shape[1:])):
            actions = np.array(actions, np.int64, order="C").reshape(shape)
        if call_unchecked(*self._kernel(actions)):
            self._make_room()

    def _make_room(self) -> None:  # noqa: B027
        """Enlarge an array that is full."""


def for_each_copy(name: str, value: Any, is_list: bool, chosen: Bools) -> dict[int, Any]:
    """A reset option by chosen copy: one value for all, or a list with a value or None for each copy."""
    if is_list and len(value) != len(chosen):
        raise ValueError(f"the reset option {name} has {len(value)} entries for {len(chosen)} copies")
    given = {copy: value[copy] if is_list else value for copy in np.flatnonzero(chosen).tolist()}
    return {copy: option for copy, option in given.items() if option is not None}
