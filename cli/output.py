"""Printing, and care for the files that a command writes over.

Results go to standard output; notes, errors and progress go to standard error.
"""

import itertools
import math
import mimetypes
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from finalphase.support.files import atomic, check_writable, picture_kind, to_json

_PIPE_WIDTH = 200  # off a terminal, so that no row is folded
_QUIET_SECONDS = 0.5  # a job that is done by then reports no progress
# How a picture of each kind begins. The last two are Matplotlib's own, so that no other document passes for a picture.
_SIGNATURES = {
    "png": b"\x89PNG",
    "gif": b"GIF8",
    "pdf": b"%PDF-1.4\n%\xac\xdc \xab\xba",
    "svg": b'<?xml version="1.0" encoding="utf-8" standalone="no"?>\n<!DOCTYPE svg',
}

INTERRUPTED = 130  # the exit code after Ctrl-C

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
    started = time.monotonic()
    tenths_reported = 0

    def print_line(done: int, total: int) -> None:
        nonlocal tenths_reported
        tenths = 10 * done // total if total else 0
        if tenths > tenths_reported and time.monotonic() - started > _QUIET_SECONDS:
            tenths_reported = tenths
            note(f"{description}: {done:,} of {total:,}")

    console = Console(stderr=True)
    if not console.is_terminal:
        yield print_line
        return
    columns = [TextColumn(description), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()]
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def has_content(file: Path) -> bool:
    """Whether writing there would replace anything."""
    return file.is_file() and file.stat().st_size > 0


def check_picture_file(file: Path, kind: str | None = None) -> None:
    """Fail before the work is done, unless a picture can be written there. It may replace only its like.

    By default, the picture is of the kind that `save_figure` would write.
    """
    check_writable(file)
    written = kind or picture_kind(file)
    if has_content(file):
        with file.open("rb") as stream:
            if not stream.read(100).startswith(_SIGNATURES[written]):
                raise FileExistsError(
                    f"{file} is not a {written.upper()} picture like ours, so it is not replaced: choose another name"
                )
    media_type, _ = mimetypes.guess_type(file)
    if media_type and written not in media_type:
        raise ValueError(f"{file} names another kind of file: let it end in .{kind or 'png, .pdf or .svg'}")


def write_keeping_the_old(contents: dict[Path, bytes]) -> None:
    """Write files that belong together. If that changes any, the old ones stay, with one new number in their names."""
    old_files = [file for file in contents if has_content(file)]
    kept = {}
    if any(file.read_bytes() != contents[file] for file in old_files):
        number = next(n for n in itertools.count(1) if not any(_numbered(file, n).exists() for file in contents))
        kept = {file: _numbered(file, number) for file in old_files}
    for file, content in contents.items():
        with atomic(file, keep_old_as=kept.get(file)) as stream:
            stream.write(content)
        if file in kept:
            note(f"The earlier {file} is now {kept[file]}")


def _numbered(file: Path, number: int) -> Path:
    return file.with_stem(f"{file.stem}-{number}")
