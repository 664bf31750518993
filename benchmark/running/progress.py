"""How far a benchmark has come, and how long it will still take."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from finalphase.benchmark.experiments.runs import Run

_TRAINING_SHARE = 0.8  # of a learner's run, roughly. The rest is its score
_SECONDS_BETWEEN_LINES = 30


@dataclass(frozen=True)
class Status:
    """A benchmark at one moment. The steps are those of the model-free runs that were not stored yet."""

    runs_done: int
    runs: int
    steps_done: int
    steps: int
    seconds: float
    seconds_left: float | None

    def __str__(self) -> str:
        parts = [f"{self.runs_done:,} of {self.runs:,} runs"]
        if self.steps:
            parts.append(f"{self.steps_done:,} of {self.steps:,} steps")
        if self.seconds_left is not None:
            parts.append(f"about {timedelta(seconds=round(self.seconds_left))} left")
        return ", ".join(parts)


class Tally:
    """The steps and the ends of some runs, from which a `Status` follows."""

    def __init__(self, runs: Sequence[Run], already_stored: int) -> None:
        self._budgets = {run.key: run.settings["steps"] if run.is_learner else 0 for run in runs}
        self._already_stored = already_stored
        self._steps = dict.fromkeys(self._budgets, 0)
        self._ended: set[str] = set()
        self._started = time.monotonic()

    def note_steps(self, run: Run, steps: int) -> None:
        """Record the steps that a run has taken so far."""
        if run.is_learner:
            self._steps[run.key] = steps

    def note_end(self, run: Run, steps: int) -> None:
        """Record that a run has finished or failed. It will use no more of its budget."""
        self.note_steps(run, steps)
        self._ended.add(run.key)

    def status(self) -> Status:
        """The present state. The time left is that at the pace so far, if all runs take equally long."""
        done = 0.0
        left = 0.0
        steps_left = 0
        for key, budget in self._budgets.items():
            if key not in self._ended:
                used = min(self._steps[key], budget)
                share = _TRAINING_SHARE * used / budget if budget else 0
                done += share
                left += 1 - share
                steps_left += budget - used
            elif self._steps[key] or not budget:  # a learner that took no step says nothing about the others' pace
                done += 1
        seconds = time.monotonic() - self._started
        steps_done = sum(self._steps.values())
        return Status(
            runs_done=self._already_stored + len(self._ended),
            runs=self._already_stored + len(self._budgets),
            steps_done=steps_done,
            steps=steps_done + steps_left,
            seconds=seconds,
            seconds_left=seconds * left / done if done else None,
        )


@contextmanager
def status_printer(
    as_bar: bool, progress: Callable[[int, int], object] | None, listener: Callable[[Status], object] | None
) -> Iterator[Callable[[Status], None]]:
    """A function that shows a `Status` on standard error: as a bar on a terminal, or else in a line now and then.

    It hands each one to the ``listener`` too, and tells ``progress`` when more runs are done.
    """
    console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False, force_jupyter=False, soft_wrap=True)
    has_bar = as_bar and console.is_terminal
    columns = BarColumn(bar_width=16), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("")
    runs_done = None
    next_line_at = _SECONDS_BETWEEN_LINES / 3

    def show(status: Status) -> None:
        nonlocal runs_done, next_line_at
        bar.update(task, description=str(status), completed=status.runs_done, total=status.runs)
        if not has_bar and status.seconds >= next_line_at and status.runs_done < status.runs:
            console.print(str(status))
            next_line_at = status.seconds + _SECONDS_BETWEEN_LINES
        if listener:
            listener(status)
        if progress and status.runs_done != runs_done:
            progress(status.runs_done, status.runs)
        runs_done = status.runs_done

    with bar if has_bar else nullcontext():
        yield show
