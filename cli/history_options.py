"""The options of the commands that read a demand history."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from finalphase.cli.options import Command, Flag, pass_on, with_flags
from finalphase.cli.output import note
from finalphase.planning.history.reading import History, read_history
from finalphase.support.checks import FieldError, number

PANEL = "Demand history"
_HELP = {
    "period": "The length of one period in the problem's unit of time: 1/12 for months, if that unit is a year.",
    "drift": "The coefficient of variation of a part's future rate around its past one. Default: estimated.",
    "layout": "periods-in-columns, periods-in-rows, or long: a line for each sale.",
    "name_column": "The column of part names: its title, or its number.",
    "date_column": "The column of dates, if periods are in rows.",
    "quantity_column": "The column of quantities in a long table; or none, to count each line as one part.",
    "keep": "COLUMN=VALUE keeps only such lines, and may be repeated. all reads the file as it stands.",
    "period_length": "day, week, month, quarter or year. Shorter periods are added up.",
    "first": "The first period to read.",
    "last": "The last period to read.",
    "empty": "What an empty cell means: zero or unknown.",
    "date_order": "dmy, mdy or ymd, for dates such as 01/02/24.",
}
_KINDS: dict[str, type] = {"drift": float, "keep": list[str]}
_SPELLINGS = {"first": "--from", "last": "--to"}


@dataclass(frozen=True)
class HistoryFlags:
    """What the command line said about a history. ``stated`` has the keywords of `read_history`."""

    period_text: str | None
    drift: float | None
    stated: dict[str, Any]

    def __bool__(self) -> bool:
        return self.period_text is not None or self.drift is not None or bool(self.stated)

    @property
    def period(self) -> float:
        """The value of --period, which may be a fraction."""
        if self.period_text is None:
            raise ValueError(
                "--period is needed: the length of one period of the history in the problem's unit of time. For "
                "months it is 1/12 if rates and costs are per year, as the defaults are, and 1 if they are per month"
            )
        try:
            numerator, _, denominator = self.period_text.partition("/")
            length = float(numerator) / float(denominator or 1)
        except (ValueError, ZeroDivisionError):
            reason = f"must be a number or a fraction such as 1/12, not {self.period_text!r}"
            raise FieldError("--period", reason) from None
        return number("--period", length, above=0)

    def open(self, file: Path, names: Iterable[str] = (), **options: str | None) -> History:
        """Read a history, say what was understood, and pass on what was left out."""
        history = read_history(file, names=names, period=self.period, **options, **self.stated)
        note(f"{file}: {history.understood}")
        pass_on(file, history.warnings, history.bad_rows)
        return history


def with_history_flags(command: Command) -> Command:
    """Replace the command's parameter ``history_flags`` by an option for each."""
    flags = [Flag(name, _KINDS.get(name, str), text, PANEL, _SPELLINGS.get(name)) for name, text in _HELP.items()]
    return with_flags(command, "history_flags", flags, _history_flags)


def _history_flags(given: dict[str, Any]) -> HistoryFlags:
    return HistoryFlags(given.pop("period", None), given.pop("drift", None), stated=given)
