"""Part of step 2: which titles are the periods, in a table that has a column or a row for each period."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from finalphase.planning.history.reading.claims import plainly_says_quantity
from finalphase.planning.history.reading.dates import Title
from finalphase.planning.history.reading.stated import Stated
from finalphase.planning.history.reading.words import (
    FACT_WORDS,
    NAME_WORDS,
    QUANTITY_WORDS,
    QUARTER_WORDS,
    TOTAL_WORDS,
    has_word,
)
from finalphase.support.arrays import Floats

_NO_PERIOD_WORDS = {*FACT_WORDS, *TOTAL_WORDS}
_LEAST_RUN = 3


@dataclass(frozen=True)
class Headings:
    """The titles of all columns, or of all rows.

    Attributes:
        holds_counts: for each title, whether its cells could be demand.
        numbers: the whole numbers under the titles, with a column for each title.
        noun: "column" or "row", and ``labels`` has the number of each in the file.
    """

    titles: list[Title]
    holds_counts: list[bool]
    numbers: Floats
    noun: str
    labels: Sequence[int]

    def families(self) -> list[list[int]]:
        """The places of titles that differ only in their date or number. The likeliest to be the demand comes first."""
        families = defaultdict(list)
        for place, title in enumerate(self.titles):
            if title.is_periodic and not says_no_period(title):
                families[title.label, title.number is None, has_word(title.text, QUARTER_WORDS)].append(place)
        return sorted(families.values(), key=self.merit, reverse=True)

    def merit(self, family: list[int]) -> tuple[int, ...]:
        """How many of a family hold counts, and how surely its titles say that they are quantities."""
        label = " ".join(self.titles[family[0]].label)
        size = sum(self.holds_counts[place] for place in family)
        return size, plainly_says_quantity(label), has_word(label, QUANTITY_WORDS)

    def longest_run(self) -> list[int]:
        """The longest stretch of neighbours that hold counts, and whose titles do not say otherwise."""
        runs: list[list[int]] = [[]]
        for place, title in enumerate(self.titles):
            is_named = any(word in NAME_WORDS for word in title.label)
            if self.holds_counts[place] and title.text and not is_named and not says_no_period(title):
                runs[-1].append(place)
            else:
                runs.append([])
        return max(runs, key=len)

    def may_be_demand(self, place: int, periods: list[int]) -> bool:
        """Whether it has numbers, of which neither its title nor a sum says that they are something else."""
        if not self.numbers[:, place].any() or says_no_period(self.titles[place]):
            return False
        return not self.is_subtotal(place, periods)

    def is_subtotal(self, place: int, periods: list[int]) -> bool:
        """Whether its numbers add up those of the last two or more periods before it."""
        latest_first = [period for period in reversed(periods) if period < place]
        sums = np.cumsum(self.numbers[:, latest_first], axis=1)[:, 1:]
        own = self.numbers[:, [place]]
        return bool(own.sum() > len(own) and (sums == own).all(axis=0).any())


def says_no_period(title: Title) -> bool:
    """Whether a title is that of a price, a total or the like."""
    return any(word in _NO_PERIOD_WORDS for word in title.label)


def period_places(headings: Headings, stated: Stated) -> list[int]:
    """The largest family of like titles. Without a clear one, the longest run of counts."""
    titles = headings.titles
    family, *others = headings.families() or [[]]
    if others and len(family) > 2 and headings.merit(others[0]) == headings.merit(family):
        raise ValueError(f"{titles[family[0]].text!r} and {titles[others[0][0]].text!r} start two series: delete one")
    run = headings.longest_run()
    is_dated = len(family) > 1 and all(titles[place].readings or titles[place].lone_month for place in family)
    if not is_dated and len(run) >= max(2 * len(family), _LEAST_RUN):
        periodic = [place for place in run if titles[place].is_periodic]
        family = periodic if 2 * len(periodic) > len(run) else run
        if headings.is_subtotal(family[-1], family):
            family = family[:-1]
    if not family:
        raise ValueError(
            "it has no header row with a column for each period, and no column of dates: write dates as 2024-01-31, "
            "or name their column with --date-column"
        )
    other_series = {place for other in others if 2 * len(other) > len(family) for place in other}
    family = _with_unknown_months(headings, family, run, other_series)
    return _within_stated_ends(headings, family, stated)


def _with_unknown_months(headings: Headings, family: list[int], run: list[int], other_series: set[int]) -> list[int]:
    """Demand that stands between the periods is never passed over: it is a period of the same looks, or an error."""
    titles = headings.titles
    for place in sorted(set(range(family[0], family[-1])) - set(family) - other_series):
        if not headings.may_be_demand(place, family):
            continue
        if place in run and _looks(titles[place]) == _looks(titles[family[0]]):
            return [other for other in run if _looks(titles[other]) == _looks(titles[place])]
        raise ValueError(
            f"{headings.noun} {headings.labels[place]}, {titles[place].text!r}, stands among the periods, but is none: "
            "mend its title, or delete it"
        )
    return family


def _looks(title: Title) -> list[str]:
    """Its words and numbers in their order, each as a placeholder."""
    return ["9" if token.isdigit() else "a" for token in re.findall(r"\d+|[^\W\d_]+", title.text)]


def _within_stated_ends(headings: Headings, family: list[int], stated: Stated) -> list[int]:
    """``--from`` and ``--to`` may name titles beside the family. They also say which way the titles run."""
    place_of = {title.text.casefold(): place for place, title in enumerate(headings.titles) if title.text}
    ends = [place_of[end.casefold()] for end in (stated.first, stated.last) if end and end.casefold() in place_of]
    before = range(min([*ends, family[0]]), family[0])
    after = range(family[-1] + 1, max([*ends, family[-1]]) + 1)
    places = [*before, *family, *after]
    titles = [headings.titles[place] for place in places]
    say_their_order = all(title.readings or title.lone_month for title in titles)
    are_distinct = len({title.text for title in titles}) == len(titles)
    if len(ends) == 2 and ends[0] > ends[1] and are_distinct and not say_their_order:
        places.reverse()
    return places
