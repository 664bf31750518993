"""The line that a slow score keeps up to date on a terminal.

The code that plays reports to it. A thread of its own would look like one that trains, and keep a score from seeding.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET_SECONDS = 3.0  # a score that is done by then shows nothing
_SECONDS_BETWEEN_UPDATES = 0.25


class ProgressLine:
    """How far a score has come, on standard error."""

    def __init__(self, problems: int) -> None:
        self.problems = problems
        self.problems_done = 0
        self.decisions = 0
        self.expected_decisions: float | None = None
        self._started = time.monotonic()
        self._next_update = self._started + _QUIET_SECONDS
        self._width = 0

    def update(self) -> None:
        """Write the line anew, if it is time to."""
        now = time.monotonic()
        if now < self._next_update:
            return
        self._next_update = now + _SECONDS_BETWEEN_UPDATES
        text = f"scoring for {now - self._started:.0f} s: "
        if self.problems > 1:
            text += f"{self.problems_done:,} of {self.problems:,} problems, "
        text += f"{self.decisions:,} decisions"
        if self.expected_decisions is not None:
            text += f" of about {self.expected_decisions:,.0f}"
        self._width = max(self._width, len(text))
        print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)

    def erase(self) -> None:
        """Leave the terminal as it was."""
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


_line: ContextVar[ProgressLine | None] = ContextVar("progress_line", default=None)


@contextmanager
def progress_on_terminal(problems: int) -> Iterator[None]:
    """Show the progress of a score of so many problems, if standard error is a terminal."""
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    line = ProgressLine(problems) if is_terminal else None
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        if line is not None:
            line.erase()


def expect_decisions(count: float) -> None:
    """Count anew, towards about so many. The exact method cannot tell beforehand how many it will ask for."""
    line = _line.get()
    if line is not None and line.problems == 1:
        line.decisions = 0
        line.expected_decisions = count


def advance(decisions: int = 0, problems: int = 0) -> None:
    """Report decisions that the agent has made, or problems that have their score."""
    line = _line.get()
    if line is not None:
        line.decisions += decisions
        line.problems_done += problems
        line.update()
