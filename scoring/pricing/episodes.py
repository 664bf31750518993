"""Finding the whole episodes in a journal, and reading their steps."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from finalphase.envs.core.journal import Journal
from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Bools, Floats, Ints

_ROWS_AT_ONCE = 100_000
Table = TypeVar("Table", bound=tuple[Any, ...])


class Episodes(NamedTuple):
    """Where whole episodes lie in a journal, in order of copy and then of time."""

    copy: Ints
    number: Ints  # counts its copy's whole episodes, from 0
    first_step: Ints
    length: Ints
    cut_before: Ints  # its copy's earlier episodes that a reset cut short

    def places(self) -> tuple[Ints, Ints]:
        """The journal's row and column of each of their steps."""
        steps_before = np.cumsum(self.length) - self.length
        offsets = np.repeat(self.first_step - steps_before, self.length)
        return np.arange(len(offsets)) + offsets, np.repeat(self.copy, self.length)


class Recorded(NamedTuple):
    """A journal, and those of its episodes that count."""

    journal: Journal
    episodes: Episodes


class Steps(NamedTuple):
    """The steps of some whole episodes, one episode after another."""

    outcomes: Any  # a named tuple of columns
    lengths: Ints


def whole_episodes(journal: Journal) -> Episodes:
    """All episodes that the journal holds from time 0 to the horizon."""
    outcomes = journal.rows()["outcomes"]
    steps = max(len(outcomes), 1)
    # Places count along one copy after another.
    starts = np.flatnonzero(outcomes["initial"].T)
    all_ends = np.flatnonzero(outcomes["done"].T)
    copy = starts // steps

    # An episode is whole if an end comes before the next start, and before its copy's steps run out.
    beyond_all = steps * journal.copies
    ends = np.append(all_ends, beyond_all)[np.searchsorted(all_ends, starts)]
    next_starts = np.append(starts[1:], beyond_all)
    whole = (ends < next_starts) & (ends < (copy + 1) * steps)

    whole_before: Ints = np.cumsum(whole) - whole
    first_of_copy = np.searchsorted(copy, copy)
    number: Ints = whole_before - whole_before[first_of_copy]
    cut_before = np.arange(len(starts)) - first_of_copy - number
    return rows_of(Episodes(copy, number, starts % steps, ends - starts + 1, cut_before), whole)


class FirstEpisodes(Journal):
    """A journal of only the first episode of each of the first copies. Later ones would favour short episodes."""

    def __init__(self, simulator: Simulator, copies: int) -> None:
        super().__init__(simulator)
        self._dtype = simulator.outcome_records.dtype
        self._playing = np.arange(min(copies, simulator.copies))
        self._copy_of_step: list[Ints] = []
        self._outcomes: list[bytes] = []

    def note_step(self, simulator: Simulator) -> None:
        """Add the step of each copy whose first episode goes on."""
        outcomes = simulator.outcome_records.take(self._playing)
        self._copy_of_step.append(self._playing)
        self._outcomes.append(outcomes.tobytes())
        self._playing = self._playing[~outcomes["done"]]

    def steps(self) -> Steps:
        """Those episodes, which must be whole."""
        if not self._outcomes:
            raise ValueError("the agent took no step in the environment that it was given")
        if self.replayed:
            raise ValueError("a wrapper replays recorded demand, but a score needs the problem's own: remove it")
        lengths = np.bincount(np.concatenate(self._copy_of_step))
        starts = np.cumsum(lengths) - lengths
        outcomes = np.empty(lengths.sum(), self._dtype)
        as_bytes = outcomes.view((np.void, outcomes.itemsize))  # which are copied much faster than records
        for step, (copies, records) in enumerate(zip(self._copy_of_step, self._outcomes, strict=True)):
            as_bytes[starts[copies] + step] = np.frombuffer(records, as_bytes.dtype)
        if len(self._playing) or not np.array_equal(np.flatnonzero(outcomes["initial"]), starts):
            raise ValueError(
                "an episode was cut off before the horizon, so its cost is not whole: remove any time limit, "
                "and any wrapper that restarts episodes"
            )
        return Steps(self.outcomes_type._make(outcomes[name] for name in self.outcomes_type._fields), lengths)


def steps_of(recorded: Iterable[Recorded]) -> Iterator[Steps]:
    """The steps of these episodes: some at a time, to save memory."""
    for journal, episodes in recorded:
        outcomes = journal.rows()["outcomes"]
        portion = np.cumsum(episodes.length) // _ROWS_AT_ONCE
        for number in np.unique(portion):
            chosen = rows_of(episodes, portion == number)
            places = chosen.places()
            columns = (outcomes[name][places] for name in journal.outcomes_type._fields)
            yield Steps(journal.outcomes_type._make(columns), chosen.length)


def loop_steps(journal: Journal, rows: Ints) -> Ints:
    """The calls of ``step`` that the user's loop made before these rows. Some only restarted an episode."""
    return rows + np.searchsorted(sorted(journal.restart_rows), rows, side="right")


def count_of(recorded: Sequence[Recorded]) -> int:
    """The number of episodes."""
    return sum(len(episodes.copy) for _, episodes in recorded)


def chosen_from(recorded: Sequence[Recorded], chosen: Bools) -> list[Recorded]:
    """Some of the episodes. ``chosen`` runs over those of all the journals."""
    result = []
    start = 0
    for journal, episodes in recorded:
        end = start + len(episodes.copy)
        result.append(Recorded(journal, rows_of(episodes, chosen[start:end])))
        start = end
    return result


def problems_in(recorded: Sequence[Recorded]) -> tuple[Floats, Ints]:
    """The quantities of each problem that these episodes have, and for each episode its row among them."""
    quantities = np.concatenate(
        [journal.rows()["quantities"][episodes.first_step, episodes.copy] for journal, episodes in recorded]
    )
    if not quantities.shape[1]:  # only a range has any
        return quantities[:1], np.zeros(len(quantities), np.int64)
    distinct, which = np.unique(quantities, axis=0, return_inverse=True)
    return distinct, which.ravel()


def rows_of(table: Table, chosen: Ints | Bools | slice) -> Table:
    """Some rows of a named tuple of columns."""
    return type(table)(*(column[chosen] for column in table))


def joined(tables: Sequence[Table]) -> Table:
    """Named tuples of columns, end to end."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))
