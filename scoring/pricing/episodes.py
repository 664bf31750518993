"""Finding the whole episodes in a journal, and reading their steps."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from finalphase.envs.core.journal import Journal
from finalphase.support.arrays import Bools, Ints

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
        offsets = np.repeat(self.first_step - np.cumsum(self.length) + self.length, self.length)
        return np.arange(len(offsets)) + offsets, np.repeat(self.copy, self.length)


def whole_episodes(journal: Journal) -> Episodes:
    """All episodes that the journal holds from time 0 to the horizon."""
    outcomes = journal.rows()["outcomes"]
    steps = max(len(outcomes), 1)
    # Places count along one copy after another.
    starts, ends = np.flatnonzero(outcomes["initial"].T), np.append(np.flatnonzero(outcomes["done"].T), -1)
    copy, end = starts // steps, ends[np.searchsorted(ends[:-1], starts)]
    whole = (end >= starts) & (end < np.minimum(np.append(starts[1:], end.max(initial=0) + 1), (copy + 1) * steps))
    earlier = np.cumsum(whole) - whole
    first_of_copy = np.searchsorted(copy, copy)
    number = earlier - earlier[first_of_copy]
    cut_before = np.arange(len(starts)) - first_of_copy - number
    return rows_of(Episodes(copy, number, starts % steps, end - starts + 1, cut_before), whole)


def first_episodes(journal: Journal, copies: int) -> Episodes:
    """The first episode of each of the first copies. Taking later ones would favour short episodes."""
    episodes = whole_episodes(journal)
    first = rows_of(episodes, (episodes.number == 0) & (episodes.copy < copies))
    if journal.replayed:
        raise ValueError("a wrapper replays recorded demand, but a score needs the problem's own: remove it")
    if len(first.copy) < copies or first.cut_before.any():
        raise ValueError(
            "an episode was cut off before the horizon, so its cost is not whole: remove any time limit, "
            "and any wrapper that restarts episodes"
        )
    return first


def steps_of(journal: Journal, episodes: Episodes) -> Iterator[tuple[Any, Ints]]:
    """The outcomes of these episodes' steps, and the episodes' lengths: some at a time, to save memory."""
    outcomes = journal.rows()["outcomes"]
    portion = np.cumsum(episodes.length) // _ROWS_AT_ONCE
    for chosen in np.split(np.arange(len(portion)), np.flatnonzero(np.diff(portion)) + 1) if len(portion) else ():
        places = rows_of(episodes, chosen).places()
        columns = (outcomes[name][places] for name in journal.outcomes_type._fields)
        yield journal.outcomes_type._make(columns), episodes.length[chosen]


def rows_of(table: Table, chosen: Ints | Bools | slice) -> Table:
    """Some rows of a named tuple of columns."""
    return type(table)(*(column[chosen] for column in table))


def joined(tables: Sequence[Table]) -> Table:
    """Named tuples of columns, end to end."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))
