"""Options that several commands share: a flag for each problem field, and those that read a table."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.cli.output import note
from finalphase.envs import Problem
from finalphase.envs.models import MODELS, AnyProblem, SingleProblem
from finalphase.support.checks import FieldError, one_of

_HELP = {
    "demand_rate": "λ, customers per unit of time; or start:rate pairs, as in 0:8,2:5.",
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
    "demand_rate_cv": "Above 0, the demand rate is uncertain.",
    "demand_size": "Parts per customer: a geometric law's mean, or size:chance pairs, as in 1:0.95,20:0.05.",
    "demand_rates": "A call rate for each repairer, as in 2,1,0.6. It makes this a problem with kits.",
    "kit_holding_cost": "Per part in a kit and unit of time.",
    "second_visit_cost": "Per call to a repairer who does not carry the part.",
    "transfer_cost": "Per part moved into or out of a kit.",
    "max_on_order": "The most parts on order at a time.",
}
_PROBLEM_HELP = "Start from a suite problem, such as slow-mover."
_PROBLEM_PANEL = "Problem (the paper's basic case unless changed)"
_TABLE_PANEL = "Parts table"
# The types of problem that flags can describe. A flag belongs to the first that has its field.
_TYPES: list[Any] = [
    model.env_type.problem_type for model in MODELS if issubclass(model.env_type.problem_type, SingleProblem)
]
_OWNERS = {name: kind for kind in reversed(_TYPES) for name in kind.field_names()}

Command = Callable[..., None]

Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Table = Annotated[Path | None, typer.Option(help="A CSV, TSV or Excel file of parts.", rich_help_panel=_TABLE_PANEL)]
Encoding = Annotated[
    str | None,
    typer.Option(help="Its encoding, if it is not UTF-8, such as cp1252 or utf-16.", rich_help_panel=_TABLE_PANEL),
]
Decimal = Annotated[str | None, typer.Option(help="Its decimal mark: point or comma.", rich_help_panel=_TABLE_PANEL)]
Sheet = Annotated[str | None, typer.Option(help="The sheet to read.", rich_help_panel=_TABLE_PANEL)]

Jobs = Annotated[int | None, typer.Option(help="Processes at a time. Default: one for each core.")]


def optional_flag(name: str, kind: Any, text: str, panel: str, spelling: str | None = None) -> inspect.Parameter:
    """An option that is None unless it is given. It is spelled as its name is, unless ``spelling`` says otherwise."""
    annotation = Annotated[kind | None, typer.Option(spelling or spelled(name), help=text, rich_help_panel=panel)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def split_commas(values: list[str] | None) -> list[str]:
    """The words of a list option, which may be repeated or hold commas."""
    return [word.strip() for value in values or () for word in value.split(",")]


def spelled(name: str) -> str:
    """The flag of a parameter: ``--lead-time`` for ``lead_time``."""
    return f"--{name.replace('_', '-')}"


def with_flags(
    command: Command, parameter: str, flags: list[inspect.Parameter], gather: Callable[[dict[str, Any]], object]
) -> Command:
    """The command with these flags in place of one parameter, whose value ``gather`` makes from the given ones."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        given = {name: value for name, value in values.items() if value is not None}
        command(**{parameter: gather(given)}, **arguments)

    parameters = [kept for kept in inspect.signature(command).parameters.values() if kept.name != parameter] + flags
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


@dataclass(frozen=True)
class ProblemFlags:
    """What the command line said about the problem."""

    name: str | None
    changes: dict[str, Any]

    def __bool__(self) -> bool:
        return self.name is not None or bool(self.changes)

    def problem(self, default: AnyProblem | None = None) -> Any:
        """The named problem, or else the default, with the changes. A flag of another model asks for that model."""
        owners = [_OWNERS[name] for name in self.changes]
        problem_type = max(owners, key=_TYPES.index, default=Problem)
        base = default or problem_type()
        if self.name is not None:
            base = NAMED_PROBLEMS[one_of("--problem", self.name, NAMED_PROBLEMS)]
        for name in self.changes:
            if name not in base.field_names() or not isinstance(base, SingleProblem):
                raise ValueError(f"{spelled(name)} does not apply to a {type(base).__name__}")
        return base.replace(**self.changes)

    def single_part(self, command: str) -> Problem:
        """`problem`, for a command that takes one stock point only."""
        return Problem.expect(self.problem(), command)


def with_problem_flags(command: Command) -> Command:
    """Replace the command's first parameter, a `ProblemFlags`, by one option for each field."""
    first, *others = inspect.signature(command).parameters
    flags = [_field_flag(name) for name in _HELP]
    if "problem" not in others:  # or else the command has a --problem of its own
        flags.insert(0, optional_flag("problem", str, _PROBLEM_HELP, _PROBLEM_PANEL))
    return with_flags(command, first, flags, _problem_flags)


def _field_flag(name: str) -> inspect.Parameter:
    owner = _OWNERS[name]
    default = getattr(owner, name)
    text = _HELP[name]
    if default is None:
        text += " Default none."
    elif not isinstance(default, tuple):
        text += f" Default {default:g}."
    number_type = int if isinstance(default, int) else float
    panel = _PROBLEM_PANEL if owner is Problem else f"Further fields of a {owner.__name__}"
    return optional_flag(name, str if name in _READERS else number_type, text, panel)


def _problem_flags(given: dict[str, Any]) -> ProblemFlags:
    problem_name = given.pop("problem", None)
    for name, read in _READERS.items():
        if name in given:
            given[name] = read(name, given[name])
    return ProblemFlags(problem_name, given)


def field_values(name: str, text: str) -> list[object]:
    """Several values of a field, with commas between them; or with slashes, if a value has commas of its own."""
    words = text.split("/" if ":" in text or name == "demand_rates" else ",")
    if name in _READERS:
        return [_READERS[name](name, word) for word in words]
    return list(_numbers(name, " ".join(words)))


def pass_on(file: Path, notes: Iterable[str], bad_rows: Iterable[object]) -> None:
    """Print what reading a file brought up."""
    for remark in notes:
        note(f"note: {remark}")
    for bad_row in bad_rows:
        note(f"error: {file}, {bad_row}")


def refuse_overwrite(source: Path, target: Path) -> None:
    """Stop if writing ``target`` would replace the input, under any of its names."""
    if source.exists() and target.exists() and source.samefile(target):
        raise ValueError(f"{target} is the input file, which is never overwritten: choose another --out")


def _number_or_pairs(name: str, text: str) -> object:
    try:
        return float(text)
    except ValueError:
        if ":" not in text and "[" not in text:
            raise FieldError(name, f"must be a number, or pairs with a colon in each, not {text!r}") from None
    from finalphase.planning.tables.numbers import NumberReader  # most commands do without that package

    try:
        return NumberReader((), "point", None).read_field(name, text)
    except ValueError as error:
        raise FieldError(name, str(error)) from None


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise FieldError(name, f"must be numbers with commas between them, not {text!r}") from None


# The fields whose flags hold more than one number.
_READERS = {"demand_rate": _number_or_pairs, "demand_size": _number_or_pairs, "demand_rates": _numbers}
