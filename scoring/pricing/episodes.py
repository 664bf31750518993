"""Finding the whole episodes in a journal, and reading their steps."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from finalphase.envs.core.journal import Journal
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


def first_episodes(journal: Journal, copies: int) -> Episodes:
    """The first episode of each of the first copies. Taking later ones would favour short episodes."""
    episodes = whole_episodes(journal)
    first = rows_of(episodes, (episodes.number == 0) & (episodes.copy < copies))
    if journal.replayed:
        raise ValueError("a wrapper replays recorded demand, but a score needs the problem's own: remove it")
    if not len(journal.rows()):
        raise ValueError("the agent took no step in the environment that it was given")
    if len(first.copy) < copies or first.cut_before.any():
        raise ValueError(
            "an episode was cut off before the horizon, so its cost is not whole: remove any time limit, "
            "and any wrapper that restarts episodes"
        )
    return first


def steps_of(journal: Journal, episodes: Episodes) -> Iterator[tuple[Any, Ints]]:
    """The outcomes of these episodes' steps, and the episodes' lengths: some at a time, to save memory."""
    if not len(episodes.length):
        return
    outcomes = journal.rows()["outcomes"]
    portion = np.cumsum(episodes.length) // _ROWS_AT_ONCE
    for chosen in np.split(np.arange(len(portion)), np.flatnonzero(np.diff(portion)) + 1):
        places = rows_of(episodes, chosen).places()
        columns = (outcomes[name][places] for name in journal.outcomes_type._fields)
        yield journal.outcomes_type._make(columns), episodes.length[chosen]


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
