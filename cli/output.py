"""Printing. Results go to standard output; notes, errors and progress go to standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from finalphase.support.files import to_json

_PIPE_WIDTH = 200  # off a terminal, so that no row is folded
_QUIET_SECONDS = 0.5  # a job that is done by then reports no progress

Advance = Callable[[int, int], None]  # takes the work done, and the total


def note(message: str) -> None:
    """Say something that is not the result."""
    print(message, file=sys.stderr)


def print_json(value: object) -> None:
    """Print strict JSON."""
    print(to_json(value, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Cells are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(Text(title), justify="left" if column == 0 else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH).print(table)


def shown(value: object) -> str:
    """A cell as text. A level of minus infinity orders nothing."""
    if value is None:
        return ""
    if isinstance(value, float):
        return "none" if value == -math.inf else f"{value:.6g}"
    return str(value)


@contextmanager
def progress_bar(description: str) -> Iterator[Advance]:
    """A progress bar, moved by calling with (done, total). Off a terminal, it prints a line at each tenth."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _ProgressLines(description)
        return
    columns = [TextColumn(description), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()]
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class _ProgressLines:
    """Progress for a log file or a pipe."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._started = time.monotonic()
        self._tenths_reported = 0

    def __call__(self, done: int, total: int) -> None:
        if not total or time.monotonic() - self._started <= _QUIET_SECONDS:
            return
        tenths = 10 * done // total
        if tenths > self._tenths_reported:
            self._tenths_reported = tenths
            note(f"{self._description}: {done:,} of {total:,}")
