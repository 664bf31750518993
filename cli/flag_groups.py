"""A group of flags that several commands share, and that each takes as one argument."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer

Command = Callable[..., None]


@dataclass(frozen=True)
class Flag:
    """An option that is None unless it is given. It is spelled as its name is, unless ``spelling`` says otherwise."""

    name: str
    kind: type
    help: str
    panel: str
    spelling: str | None = None

    def parameter(self) -> inspect.Parameter:
        """As Typer reads it from a command's signature."""
        option = typer.Option(self.spelling or spelled(self.name), help=self.help, rich_help_panel=self.panel)
        annotation = Annotated[self.kind | None, option]  # type: ignore[name-defined]
        return inspect.Parameter(self.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def spelled(name: str) -> str:
    """The flag of a parameter: ``--lead-time`` for ``lead_time``."""
    return f"--{name.replace('_', '-')}"


def with_flags(
    command: Command, parameter: str, flags: list[Flag], gather: Callable[[dict[str, Any]], object]
) -> Command:
    """The command with these flags in place of one parameter, whose value ``gather`` makes from the given ones."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        given = {name: value for name, value in values.items() if value is not None}
        command(**{parameter: gather(given)}, **arguments)

    parameters = [kept for kept in inspect.signature(command).parameters.values() if kept.name != parameter]
    parameters += [flag.parameter() for flag in flags]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
