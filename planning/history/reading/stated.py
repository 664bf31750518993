"""What a user can say of a history, in place of what would be inferred."""

from dataclasses import dataclass

from finalphase.planning.history.reading.dates import DATE_ORDERS
from finalphase.planning.history.reading.periods import LENGTHS
from finalphase.support.checks import one_of

WIDE = "periods-in-columns"
TALL = "periods-in-rows"
LONG = "long"
LAYOUTS = (WIDE, TALL, LONG)


@dataclass(frozen=True, kw_only=True)
class Stated:
    """The command line's flags. A column is given by its title, or by its number from 1.

    Attributes:
        layout: ``"periods-in-columns"``, ``"periods-in-rows"`` or ``"long"``.
        quantity_column: may also be ``"none"``, which counts each line as one part.
        period_length: day, week, month, quarter or year. Shorter periods are added up.
        first: the first period to read, as a title or a date; ``last`` is the last.
        empty: ``"zero"`` or ``"unknown"``.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
    """

    layout: str | None = None
    name_column: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    period_length: str | None = None
    first: str | None = None
    last: str | None = None
    empty: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--layout", self.layout, LAYOUTS),
            ("--period-length", self.period_length, tuple(LENGTHS)),
            ("--empty", self.empty, ("zero", "unknown")),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if value is not None:
                one_of(flag, value, choices)
