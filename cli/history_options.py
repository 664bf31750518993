"""The options of the commands that read a demand history."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from finalphase import planning
from finalphase.cli.options import pass_on
from finalphase.cli.output import note
from finalphase.support.checks import FieldError, number

if TYPE_CHECKING:
    from finalphase.planning.history.reading import History

PANEL = "Demand history"
_HELP = {
    "period": "The length of one period in the problem's unit of time: 1/12 for months, if that unit is a year.",
    "drift": "The coefficient of variation of a part's future rate around its past one. Default: estimated.",
    "layout": "periods-in-columns, periods-in-rows, or long: a line for each sale.",
    "name_column": "The column of part names: its title, or its number.",
    "date_column": "The column of dates, if periods are in rows.",
    "quantity_column": "The column of quantities in a long table.",
    "period_length": "day, week, month, quarter or year. Shorter periods are added up.",
    "first": "The first period to read.",
    "last": "The last period to read.",
    "empty": "What an empty cell means: zero or unknown.",
    "date_order": "dmy, mdy or ymd, for dates such as 01/02/24.",
}
_FLAGS = {"first": "--from", "last": "--to"}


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

    def open(self, file: Path, names: Iterable[str] = (), **options: str | None) -> "History":
        """Read a history, say what was understood, and pass on its notes and bad rows."""
        from finalphase.planning.history.periods import misfit_of

        history = planning.read_history(file, names=names, period=self.period, **options, **self.stated)
        note(f"{file}: {history.understood}")
        if misfit := misfit_of(self.period, history.length):
            note(f"warning: {misfit}")
        pass_on(file, history.notes, history.bad_rows)
        return history


def with_history_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's parameter ``history_flags`` by an option for each."""

    @wraps(command)
    def wrapper(**given: Any) -> None:
        stated = {name: value for name in _HELP if (value := given.pop(name)) is not None}
        command(history_flags=HistoryFlags(stated.pop("period", None), stated.pop("drift", None), stated), **given)

    parameters = [kept for kept in inspect.signature(command).parameters.values() if kept.name != "history_flags"]
    for name, text in _HELP.items():
        option = typer.Option(_FLAGS.get(name, f"--{name.replace('_', '-')}"), help=text, rich_help_panel=PANEL)
        kind: Any = float if name == "drift" else str
        annotation = Annotated[kind | None, option]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
