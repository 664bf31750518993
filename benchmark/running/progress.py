"""How far a benchmark has come, and how long it will still take."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK

_TRAINING_SHARE = 0.8  # of a learner's run, roughly. The rest is its score
_LEAST_SHARE_TO_ESTIMATE = 0.002
# Off a terminal each status is a new line, so the lines come less often as time goes by.
_FIRST_PAUSE_SECONDS = 5
_LONGEST_PAUSE_SECONDS = 60
_PAUSE_SHARE = 0.2


@dataclass(frozen=True)
class Status:
    """A benchmark at one moment. The steps are those of the model-free runs that were not stored yet."""

    runs_done: int
    runs: int
    steps_done: int
    steps: int
    seconds: float
    seconds_left: float | None
    failures: tuple[str, ...] = ()  # a sentence for each run that has failed so far

    def __str__(self) -> str:
        parts = [f"{self.runs_done:,} of {self.runs:,} runs"]
        if self.failures:
            parts[0] += f" ({len(self.failures):,} failed)"
        if self.steps:
            parts.append(f"{self.steps_done:,} of {self.steps:,} steps")
        parts.append(f"{_duration(self.seconds)} so far")
        if self.seconds_left is None:
            parts.append("time left not known yet")
        elif self.runs_done < self.runs:
            parts.append(f"about {_duration(self.seconds_left)} left")
        else:
            parts.append("none left")
        return ", ".join(parts)


class Tally:
    """The steps and the ends of some runs, from which a `Status` follows."""

    def __init__(self, runs: Sequence[Run], already_stored: int) -> None:
        self._budgets = {run.key: _budget_of(run) for run in runs}
        self._already_stored = already_stored
        self._steps = dict.fromkeys(self._budgets, 0)
        self._ended: set[str] = set()
        self._failures: list[str] = []
        self._started = time.monotonic()
        self._first_progress: tuple[float, float] | None = None  # the seconds and the share done, when first seen

    def note_steps(self, run: Run, steps: int) -> None:
        """Record the steps that a run has taken so far."""
        if self._budgets[run.key]:
            self._steps[run.key] = steps

    def note_end(self, run: Run, steps: int) -> None:
        """Record that a run has finished or failed. It will use no more of its budget."""
        self.note_steps(run, steps)
        self._ended.add(run.key)

    def note_failure(self, sentence: str) -> None:
        """Record why a run has failed."""
        self._failures.append(sentence)

    def status(self) -> Status:
        """The present state."""
        steps_left = 0
        # A learner that ends without a step, as when it cannot take a task, says nothing about the others' pace.
        ended_learners = [key for key in self._ended if self._budgets[key]]
        idle = sum(self._steps[key] == 0 for key in ended_learners)
        runs_ended = len(self._ended) - idle
        runs_worth = float(runs_ended)
        for key, budget in self._budgets.items():
            if budget and key not in self._ended:
                used = min(self._steps[key], budget)
                steps_left += budget - used
                runs_worth += _TRAINING_SHARE * used / budget
        share = 1.0 if idle == len(self._budgets) else runs_worth / (len(self._budgets) - idle)
        seconds = time.monotonic() - self._started
        steps_done = sum(self._steps.values())
        return Status(
            runs_done=self._already_stored + len(self._ended),
            runs=self._already_stored + len(self._budgets),
            steps_done=steps_done,
            steps=steps_done + steps_left,
            seconds=seconds,
            seconds_left=self._seconds_left(seconds, share, runs_ended),
            failures=tuple(self._failures),
        )

    def _seconds_left(self, seconds: float, share: float, runs_ended: int) -> float | None:
        """At the pace so far, supposing that all runs take equally long."""
        if runs_ended or share == 1:
            return seconds * (1 - share) / share
        # Until a run has ended, go by the pace of training alone: imports and compiling would swamp it.
        if self._first_progress is None:
            self._first_progress = (seconds, share) if share else None
            return None
        first_seconds, first_share = self._first_progress
        if share - first_share < _LEAST_SHARE_TO_ESTIMATE:
            return None
        return (seconds - first_seconds) * (1 - share) / (share - first_share)


@contextmanager
def status_printer() -> Iterator[Callable[[Status], None]]:
    """A function that shows a `Status` on standard error: in one line on a terminal, or else in a line now and then.

    Each failure is shown at once, so that nobody waits for hours on runs that all fail.
    """
    failures_shown = 0

    def new_errors(status: Status) -> list[str]:
        nonlocal failures_shown
        new = status.failures[failures_shown:]
        failures_shown = len(status.failures)
        return [f"error: {failure}" for failure in new]

    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), redirect_stdout=False, redirect_stderr=False) as line:

            def update_line(status: Status) -> None:
                for error in new_errors(status):
                    line.console.print(Text(error), soft_wrap=True)
                line.update(Text(str(status)))

            yield update_line
        return

    next_line_at = 0.0

    def print_line(status: Status) -> None:
        nonlocal next_line_at
        for error in new_errors(status):
            print(error, file=sys.stderr, flush=True)
        if status.seconds >= next_line_at or status.runs_done == status.runs:
            print(status, file=sys.stderr, flush=True)
            pause = min(max(_PAUSE_SHARE * status.seconds, _FIRST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
            next_line_at = status.seconds + pause

    yield print_line


def _budget_of(run: Run) -> int:
    """0 for a run whose steps are not counted."""
    return run.settings["steps"] if run.track == MODEL_FREE and run.agent != YARDSTICK else 0


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
