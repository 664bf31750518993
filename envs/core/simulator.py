"""What the simulators of all models share: seeds, restarts, branches, journals, the meter and the loop that plays."""

import difflib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.streams import Streams, scramble, start_branch_streams
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, with_shared_dtype
from finalphase.support.checks import suggestion, whole

MAX_COPIES = 1_000_000
_OUR_NAMES = ("demand_times", "demand_sizes", "problem", "reset_mask", "seed", "observation", "action", "reward")
_OUR_WORDS = {"demand", "demands", "times", "sizes", "customers", "arrivals", "history", "replay", "problem", "mask"}

StepResult = tuple[Observations, float, bool, bool, dict[str, Any]]


class Simulator(ABC):
    """The state of any number of copies of a problem.

    `begin` and `step` leave a new array in ``observations``, so callers may keep the old one. They write over the rest.

    Attributes:
        states: a record for each copy.
        outcome_records: a record for each copy, of what its last step did. `outcomes` shows them as columns.
        paid: what the dials paid each copy for its last step. Without dials it is empty: they got the outcomes' reward.
        quantities: for each copy, the numbers that tell its problem from the others'; none if all share one.
        journals: each is told of every step. A copy of the simulator has none.
        meter: if set, it is called with the simulator before each step, and may refuse it. Set on this class, it serves
            all environments. Then `branch` calls its ``check_branch()``, and the JAX environment calls its
            ``count_in_jax(modes, inputs)`` as a step is traced.
        branch_depth: 0 for an original, 1 for its branches, 2 for theirs, and so on.
    """

    state_type: ClassVar[type[Streams]]
    outcome_type: ClassVar[type[Record]]  # its fields before ``reward`` are the info, each a float or an int
    outcomes_type: ClassVar[Any]  # a named tuple with a column for each field of outcome_type
    reset_options: ClassVar[tuple[str, ...]] = ()
    meter: Any = None
    branch_depth = 0

    def __init__(self, modes: BaseModes, copies: int) -> None:
        self.modes = modes
        self.copies = whole("num_envs", copies, at_least=1, at_most=MAX_COPIES)
        self.states = self.state_type.zeros(self.copies)
        self.outcome_records = self.outcome_type.zeros(self.copies)
        fields = self.outcomes_type._fields
        self.info_keys: tuple[str, ...] = fields[: fields.index("reward")]
        self.observations: Observations = np.zeros((self.copies, modes.observation_width), np.float32)
        self.quantities: Floats = np.zeros((self.copies, 0))
        self.paid: Floats = np.zeros(0)
        self.seeded = np.zeros(self.copies, np.bool_)
        self.everyone = np.ones(self.copies, np.bool_)
        self.journals: dict[str, Journal] = {}
        self.meter = None  # the steps of a solver's bare simulator count against no budget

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

    def seed(self, seeds: Sequence[int | None], entropy: np.random.Generator) -> None:
        """Seed each copy. One without a seed keeps its stream, or takes its first from ``entropy``."""
        streams = self.states["episode_stream"]
        for copy, seed in enumerate(seeds):
            if seed is None and self.seeded[copy]:
                continue
            word = int(entropy.integers(2**63)) if seed is None else seed % 2**64
            streams[copy] = scramble(np.uint64(word))
        self.seeded[:] = True

    def start(self, first_seed: int) -> None:
        """Begin an episode in each copy, from consecutive seeds."""
        self.seed(range(first_seed, first_seed + self.copies), np.random.default_rng(first_seed))
        self.begin()

    def begin(
        self, chosen: Bools | None = None, options: Mapping[str, object] | None = None, in_place: bool = False
    ) -> None:
        """Start the next episode of the chosen copies, or of all. ``in_place`` writes over the old observations."""
        if options:
            _check_option_names(options, self.reset_options, self.modes)
        if not in_place:
            self.observations = np.empty_like(self.observations)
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
        self._step(np.ascontiguousarray(actions, np.int64))
        for journal in self.journals.values():
            journal.note_step(self)
        rewards = self.paid if self.paid.size else self.outcome_records["reward"].copy()
        return rewards, self.outcome_records["done"].copy()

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
    def _step(self, actions: Ints) -> None:
        """Step or restart every copy, and observe it."""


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


# Gives the actions of the listed copies, as the whole numbers that the simulator takes.
Decide = Callable[[Simulator, Ints], Ints]


def play(simulator: Simulator, decide: Decide, goes_on: Callable[[Simulator], Bools] | None = None) -> Floats:
    """Play each copy to the end of its episode, or for as long as ``goes_on`` holds for it. Returns their costs."""
    costs = np.zeros(simulator.copies)
    playing = np.arange(simulator.copies)
    while len(playing):
        chosen = decide(simulator, playing)
        actions = np.zeros((simulator.copies, *chosen.shape[1:]), np.int64)
        actions[playing] = chosen
        rewards, done = simulator.step(actions)
        costs[playing] -= rewards[playing]
        playing = playing[~done[playing]]
        if goes_on is not None:
            playing = playing[goes_on(simulator)[playing]]
    return costs
