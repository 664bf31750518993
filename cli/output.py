"""Printing. Results go to standard output; notes, errors and progress go to standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from finalphase.support.files import to_json

_PIPE_WIDTH = 200
_QUIET_SECONDS = 0.5


def note(message: str) -> None:
    """Say something that is not the result."""
    print(message, file=sys.stderr)


def print_json(value: Any) -> None:
    """Print strict JSON."""
    print(to_json(value, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. Cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, title in enumerate(header):
        table.add_column(Text(title), justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH).print(table)


def shown(value: Any) -> str:
    """A cell as text. A level of minus infinity orders nothing."""
    if value is None:
        return ""
    if isinstance(value, float):
        return "none" if value == -math.inf else f"{value:.6g}"
    return str(value)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, moved by calling with (done, total). Off a terminal, it prints a line at each tenth."""
    console = Console(stderr=True)
    if not console.is_terminal:
        tenths, started = 0, time.monotonic()

        def print_line(done: int, total: int) -> None:
            nonlocal tenths
            if total and 10 * done // total > tenths and time.monotonic() - started > _QUIET_SECONDS:
                tenths = 10 * done // total
                note(f"{description}: {done:,} of {total:,}")

        yield print_line
        return
    columns = TextColumn(description), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
