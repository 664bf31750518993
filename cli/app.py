"""The commands, and how a failure reaches the user."""

import importlib
import io
import sys
import warnings
from collections import Counter
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from finalphase.cli.output import note

# Each command, with the module that has a function of that name.
COMMANDS = {
    "run": "agent_commands",
    "scorecard": "benchmark_commands",
    "compare": "benchmark_commands",
    "solve": "solve_commands",
    "train": "agent_commands",
    "score": "agent_commands",
    "robustness": "agent_commands",
    "play": "play_command",
    "bench": "benchmark_commands",
    "report": "benchmark_commands",
    "backtest": "solve_commands",
    "sensitivity": "solve_commands",
    "speed": "speed_command",
}


class _Command(TyperCommand):
    """Of a flag that takes one value and is repeated, Typer keeps the last value. This command says so."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, times in Counter(given).items():
            if times > 1 and isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                last = values[flag.name or ""]
                note(f"warning: {flag.opts[0]} takes one value and is given {times} times: only {last} is used")
        return super().parse_args(ctx, args)


def make_app(first_argument: str = "") -> typer.Typer:
    """The program. If the argument is a command, it has only that one, which saves importing the others."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        module = importlib.import_module(f"finalphase.cli.{COMMANDS[name]}")
        app.command(cls=_Command)(getattr(module, name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("finalphase"))
        raise typer.Exit


def _options(
    show_version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A reinforcement-learning benchmark for spare-part inventory whose right answer is known."""


def main() -> None:
    """Run the command line. Bad input ends in one message and exit code 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # part names and Greek letters must print in any locale
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            make_app(*sys.argv[1:2])(prog_name="finalphase")
        except (ValueError, OSError, ModuleNotFoundError) as error:
            if "--debug" in sys.argv and hasattr(error, "__notes__"):  # the runner notes a learner's own errors
                raise
            note(f"error: {_cause_of(error)}")
            sys.exit(2)


def _cause_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
