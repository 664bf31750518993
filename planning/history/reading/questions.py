"""What the reader asks the user, and the flags that answer it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from finalphase.planning.tables.rows import listed, name_key
from finalphase.support.checks import one_of

WIDE = "periods-in-columns"
TALL = "periods-in-rows"
LONG = "long"
ALL = "all"
DATE_ORDERS = ("ymd", "dmy", "mdy")
LENGTH_NAMES = ("day", "week", "month", "quarter", "year")


@dataclass(frozen=True, kw_only=True)
class Flags:
    """The keywords of `read_history` that settle what a file leaves open. ``wanted`` has the keys of its ``names``."""

    wanted: Collection[str] = ()
    period: float | None = None
    decimal: str | None = None
    layout: str | None = None
    name_column: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    keep: Sequence[str] = ()
    period_length: str | None = None
    first: str | None = None
    last: str | None = None
    empty: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--layout", self.layout, (WIDE, TALL, LONG)),
            ("--period-length", self.period_length, LENGTH_NAMES),
            ("--empty", self.empty, ("zero", "unknown")),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if value is not None:
                one_of(flag, value, choices)

    def wants(self, name: str) -> bool:
        """Whether the parts table has a part of this name."""
        return name_key(name) in self.wanted


@dataclass
class Findings:
    """What was left out of a file, and the questions that its counts raise.

    Those are asked together, so that the user sees all that ``--keep all`` would settle.
    """

    keeps_all: bool
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def not_read(self, what: str, things: Sequence[object]) -> None:
        """Name what is left out, if anything is."""
        if things:
            self.notes.append(f"{what} are not read: {listed(things, most=60)}")

    def doubt(self, text: str) -> None:
        """Ask about something that may be right as it is."""
        if not self.keeps_all:
            self.questions.append(f"{text}. To read the file as it stands, give --keep {ALL}")
