"""What the reader of a layout finds, before its periods are put in order."""

from dataclasses import dataclass, field

from finalphase.planning.history.dates import Title
from finalphase.planning.tables.rows import BadRow
from finalphase.support.arrays import Floats

MAX_CELLS = 50_000_000


@dataclass(frozen=True, kw_only=True)
class Record:
    """The good parts, with a count for each title. Counts may be negative, NaN or `EMPTY`.

    Attributes:
        rows: where each part first stands in the file.
        left_out: the parts of the bad rows.
        names_from: where the names stand, in words.
        by_date: true if the titles are dates of single lines, which are added up by period.
    """

    names: list[str]
    rows: list[int]
    titles: list[Title]
    counts: Floats
    bad_rows: list[BadRow]
    left_out: list[str]
    names_from: str
    notes: list[str] = field(default_factory=list)
    by_date: bool = False
