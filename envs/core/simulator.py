"""What the simulators of all models share: seeds, restarts and their options, branches, journals and the meter."""

import difflib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.streams import Streams, scramble, start_branch_streams
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, with_shared_dtype
from finalphase.support.checks import suggestion, whole
from finalphase.support.compiling import compiled_inline

MAX_COPIES = 1_000_000
_OUR_NAMES = ("demand_times", "demand_sizes", "problem", "reset_mask", "seed", "observation", "action", "reward")
_OUR_WORDS = {"demand", "demands", "times", "sizes", "customers", "arrivals", "history", "replay", "problem", "mask"}

StepResult = tuple[Observations, float, bool, bool, dict[str, Any]]


class Meter(Protocol):
    """Counts steps against a budget."""

    def __call__(self, simulator: "Simulator") -> None:
        """Count the step that a simulator is about to take, or refuse it."""

    def count_in_jax(self, modes: BaseModes, inputs: Any) -> None:
        """Add the counting to a step of the JAX environment, while that is traced with these inputs."""


class Simulator(ABC):
    """The state of any number of copies of a problem.

    `begin` and `step` leave new arrays in ``observations`` and ``outcomes``, so callers may keep the old ones.

    Attributes:
        states: a record for each copy.
        outcome_records: a record for each copy, of what its last step did. `outcomes` shows them as columns.
        paid: what the dials paid each copy for its last step. Without dials it is empty: they got the outcomes' reward.
        quantities: for each copy, the numbers that tell its problem from the others'; none if all share one.
        journals: each is told of every step. A copy of the simulator has none.
        meter: if set, it is called before each step, and may refuse it. Set on this class, it serves all environments.
        branch_depth: 0 for an original, 1 for its branches, 2 for theirs, and so on.
    """

    state_type: ClassVar[type[Streams]]
    outcome_type: ClassVar[type[Record]]
    outcomes_type: ClassVar[Any]  # a named tuple with a column for each field of outcome_type
    info_keys: ClassVar[tuple[str, ...]]  # the first fields of outcome_type
    reset_options: ClassVar[tuple[str, ...]] = ()
    meter: Meter | None = None
    branch_depth = 0

    def __init__(self, modes: BaseModes, copies: int) -> None:
        self.modes = modes
        self.copies = whole("num_envs", copies, at_least=1, at_most=MAX_COPIES)
        self.states = self.state_type.zeros(self.copies)
        self.outcome_records = self.outcome_type.zeros(self.copies)
        self.observations: Observations = np.zeros((self.copies, modes.observation_width), np.float32)
        self.quantities: Floats = np.zeros((self.copies, 0))
        self.paid: Floats = np.zeros(0)
        self.seeded = np.zeros(self.copies, np.bool_)
        self.everyone = np.ones(self.copies, np.bool_)
        self.journals: dict[str, Journal] = {}
        self.meter = None  # the steps of a solver's bare simulator count against no budget
        self._copy_numbers = np.arange(self.copies)
        self._info_columns: list[np.ndarray] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "journals": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({name: with_shared_dtype(value) for name, value in state.items()})

    @property
    def outcomes(self) -> Any:
        """What the last step did, as named columns with an entry for each copy.

        Every model has ``decided``, ``time``, ``reward``, ``ordered``, ``demand``, ``initial`` and ``done``.
        """
        return self.outcomes_type._make(self.outcome_records[name] for name in self.outcomes_type._fields)

    def info_columns(self) -> list[np.ndarray]:
        """A contiguous column for each of ``info_keys``. A field of the records is strided, which DLPack refuses.

        A model's `_step` may write them as it goes, since copying them afterwards adds a quarter to a step's time.
        """
        return self._info_columns or [self.outcome_records[key].copy() for key in self.info_keys]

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

    def begin(
        self, chosen: Bools | None = None, options: Mapping[str, object] | None = None, in_place: bool = False
    ) -> None:
        """Start the next episode of the chosen copies, or of all. ``in_place`` writes over the old arrays."""
        if options:
            _check_option_names(options, self.reset_options, self.modes)
        if not in_place:
            self.observations = np.empty_like(self.observations)
            self.outcome_records = self.outcome_records.take(self._copy_numbers)  # copy() is slow on records
        self._info_columns = None
        self._begin(self.everyone if chosen is None else chosen, options or {})
        for journal in self.journals.values():
            journal.note_state(self)
            if chosen is None:
                journal.note_reset()

    def step(self, actions: Ints) -> tuple[Floats, Bools]:
        """Step each copy; one that had ended restarts instead. The actions' values are not checked here.

        Returns each copy's reward, and whether its episode has ended.
        """
        if len(actions) != self.copies:
            raise ValueError(f"got {len(actions)} actions for {self.copies} copies")
        if self.meter is not None:
            self.meter(self)
        self.observations = np.empty_like(self.observations)
        self.outcome_records = np.empty_like(self.outcome_records)
        rewards, done = self._step(np.ascontiguousarray(actions, np.int64))
        for journal in self.journals.values():
            journal.note_step(self)
        return rewards, done

    @abstractmethod
    def step_single(self, action: ArrayLike) -> StepResult:
        """Check the action of the only copy, step it, and return what Gymnasium's ``step`` does.

        Like `step`, it calls the meter and tells the journals. It writes over the arrays, and hands out none of them.
        """

    def branch_from(self, original: Self, copy: int, seeds: NDArray[np.uint64]) -> None:
        """Put every copy where one copy of ``original`` stands, with a future that is drawn from its own seed."""
        self.branch_depth = original.branch_depth + 1
        self.states = original.states.take(np.full(self.copies, copy))
        start_branch_streams(self.states, seeds, self.branch_depth)
        self.seeded[:] = True
        self._draw_future(original, copy)

    def open_journal(self, name: str, most_steps: float = math.inf, flush_to: Path | None = None) -> Journal:
        """Record every step from now on, until the journal is taken from ``journals``."""
        if self.seeded.all():
            self.begin(~self.everyone)  # observes anew: the last observations were handed out, and may have changed
        self.journals[name] = Journal(self, most_steps, flush_to)
        return self.journals[name]

    def problem_of(self, copy: int) -> Fields:
        """The problem of a copy's current episode."""
        problem: Fields = self.modes.problem_with(self.quantities[copy].tolist())
        return problem

    @abstractmethod
    def hidden_rates(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon."""

    @abstractmethod
    def _begin(self, chosen: Bools, options: Mapping[str, object]) -> None:
        """Restart the chosen copies, and observe every copy."""

    @abstractmethod
    def _draw_future(self, original: Self, copy: int) -> None:
        """Take the rest of the past from that copy, draw again all that it has drawn ahead, and observe every copy."""

    @abstractmethod
    def _step(self, actions: Ints) -> tuple[Floats, Bools]:
        """Step or restart every copy, and observe it. Returns what `step` does."""


@compiled_inline
def write_info(info: tuple[tuple[float, ...], tuple[int, ...]], amounts: Floats, counts: Ints, copy: int) -> None:
    """Write one copy's entries of the info's columns."""
    own_amounts, own_counts = info
    for place in range(len(own_amounts)):
        amounts[place, copy] = own_amounts[place]
    for place in range(len(own_counts)):
        counts[place, copy] = own_counts[place]


def _check_option_names(names: Iterable[str], known: Sequence[str], modes: BaseModes) -> None:
    """Refuse an option that was meant for us but would do nothing. Any other may be a wrapper's, which passes it on."""
    for name in names:
        if name in known:
            continue
        word = str(name).lower()
        ours = [*_OUR_NAMES, *DIALS, *modes.problem.field_names()]
        if difflib.get_close_matches(word, ours, cutoff=0.75) or _OUR_WORDS.intersection(word.split("_")):
            raise ValueError(
                f"{modes.problem.env_id} has no reset option {name!r}{suggestion(word, known)}. "
                f"It takes {' and '.join(known) or 'none'}, and as a vector environment reset_mask. Give a seed as "
                "reset(seed=...), and fields and modes when you make the environment"
            )
        warnings.warn(f"the unknown reset option {name!r} is ignored", stacklevel=5)


def for_each_copy(name: str, values: Sequence[object], chosen: Bools) -> dict[int, object]:
    """The value of each chosen copy that has one. ``values`` holds a value or None for every copy."""
    if len(values) != len(chosen):
        raise ValueError(f"the reset option {name} has {len(values)} entries for {len(chosen)} copies")
    return {copy: values[copy] for copy in np.flatnonzero(chosen).tolist() if values[copy] is not None}
