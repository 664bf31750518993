"""The progress bar of a slow score. The code that plays reports to it, so it needs no thread of its own."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_QUIET_SECONDS = 3.0  # a score that is done by then shows nothing
_SECONDS_BETWEEN_UPDATES = 0.25


class _Bar(Progress):
    """It counts problems if there are several, and otherwise the agent's decisions."""

    def __init__(self, problems: int) -> None:
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        console = Console(stderr=True)
        super().__init__(*columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self.unit = "problems" if problems > 1 else "decisions"
        self.task = self.add_task(f"scoring {self.unit}", total=problems if problems > 1 else None)
        self.done = 0
        self.next_update = time.monotonic() + _QUIET_SECONDS


_bar: ContextVar[_Bar | None] = ContextVar("progress_bar", default=None)


@contextmanager
def progress_on_terminal(problems: int) -> Iterator[None]:
    """Show the progress of a score of so many problems, if standard error is a terminal."""
    bar = _Bar(problems)
    token = _bar.set(bar if bar.console.is_terminal else None)
    try:
        yield
    finally:
        _bar.reset(token)
        bar.live.stop()


def expect_decisions(count: float) -> None:
    """Count anew, towards about so many. The exact method cannot tell beforehand how many it will ask for."""
    if (bar := _bar.get()) and bar.unit == "decisions":
        bar.done = 0
        bar.update(bar.task, total=count)


def advance(decisions: int = 0, problems: int = 0) -> None:
    """Report decisions that the agent has made, or problems that have their score."""
    if bar := _bar.get():
        bar.done += problems if bar.unit == "problems" else decisions
        if time.monotonic() >= bar.next_update:
            bar.next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            bar.start()
            bar.update(bar.task, completed=bar.done, refresh=True)
