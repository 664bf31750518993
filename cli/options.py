"""Options that several commands share: a flag for each problem field, and those that read a table."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase.cli.output import note
from finalphase.envs import PROBLEMS, Problem
from finalphase.envs.problem import FIELDS
from finalphase.planning.parts import PartsTable, read_parts
from finalphase.planning.table_numbers import NumberReader
from finalphase.support.checks import FieldError, one_of

_HELP = {
    "demand_rate": "λ, demands per unit of time; or start:rate pairs, as in 0:8,2:5.",
    "lead_time": "L, from order to delivery.",
    "horizon": "P, the length of the final phase.",
    "initial_price": "The price of a part at time 0.",
    "late_price": "c, the price after time 0.",
    "holding_cost": "h, per part and unit of time.",
    "backorder_cost": "p, per waiting demand and unit of time.",
    "disposal_cost": "d, per part left over; negative for recycling.",
    "initial_stock": "Parts on hand at time 0.",
    "setup_cost": "Per order after time 0.",
    "initial_setup_cost": "For the order at time 0.",
    "discount_rate": "r; a cost at time t weighs exp(-rt).",
    "review_interval": "Adds a decision at each of its multiples.",
    "lead_time_cv": "Above 0, lead times are random.",
}
_PROBLEM_PANEL, _TABLE_PANEL = "Problem (the paper's basic case unless changed)", "Parts table"

Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Table = Annotated[Path | None, typer.Option(help="A CSV, TSV or xlsx file of parts.", rich_help_panel=_TABLE_PANEL)]
Encoding = Annotated[str | None, typer.Option(help="Its code page, such as cp1252.", rich_help_panel=_TABLE_PANEL)]
Decimal = Annotated[str | None, typer.Option(help="Its decimal mark: point or comma.", rich_help_panel=_TABLE_PANEL)]
Sheet = Annotated[str | None, typer.Option(help="The sheet to read.", rich_help_panel=_TABLE_PANEL)]


@dataclass(frozen=True)
class ProblemFlags:
    """What the command line said about the problem."""

    name: str | None
    changes: dict[str, Any]

    def __bool__(self) -> bool:
        return self.name is not None or bool(self.changes)

    def problem(self, default: Problem | None = None) -> Problem:
        """The named problem, or else the default, with the changes."""
        base = PROBLEMS[one_of("--problem", self.name, PROBLEMS)] if self.name is not None else default or Problem()
        return base.replace(**self.changes)


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's first parameter, a `ProblemFlags`, by one option for each field."""

    @wraps(command)
    def wrapper(**given: Any) -> None:
        changes = {name: value for name in FIELDS if (value := given.pop(name)) is not None}
        if "demand_rate" in changes:
            changes["demand_rate"] = _demand_rate(changes["demand_rate"])
        command(ProblemFlags(given.pop("problem"), changes), **given)

    defaults = Problem().to_dict()
    flags = [_flag("problem", str, "Start from a suite problem, such as slow-mover.")]
    for name in FIELDS:
        kind = {"demand_rate": str, "initial_stock": int}.get(name, float)
        default = "none" if defaults[name] is None else f"{defaults[name]:g}"
        flags.append(_flag(name, kind, f"{_HELP[name]} Default {default}."))
    own = list(inspect.signature(command).parameters.values())[1:]
    wrapper.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *flags)}
    return wrapper


def open_table(table: Path, encoding: str | None, decimal: str | None, sheet: str | None) -> PartsTable:
    """Read a parts table, and pass on its notes and bad rows."""
    parts = read_parts(table, encoding=encoding, decimal=decimal, sheet=sheet)
    for remark in parts.notes:
        note(f"note: {remark}")
    for bad_row in parts.bad_rows:
        note(f"error: {table}, {bad_row}")
    return parts


def refuse_overwrite(source: Path, target: Path) -> None:
    """Stop if writing ``target`` would replace the input, under any of its names."""
    if source.exists() and target.exists() and source.samefile(target):
        raise ValueError(f"{target} is the input file, which is never overwritten: choose another --out")


def _flag(name: str, kind: Any, text: str) -> inspect.Parameter:
    annotation = Annotated[kind | None, typer.Option(help=text, rich_help_panel=_PROBLEM_PANEL)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _demand_rate(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        if ":" not in text and "[" not in text:
            raise FieldError("demand_rate", f"must be a number or start:rate pairs, not {text!r}") from None
    try:
        return NumberReader((), "point", None).read_demand(text)
    except ValueError as error:
        raise FieldError("demand_rate", str(error)) from None
