"""A measurement, and two ways to time: tasks in turns, and a fresh process."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """One figure, its peer's in the same unit, and whether it meets its target, if it has one."""

    name: str
    value: float
    unit: str
    peer: str | None = None
    peer_value: float | None = None
    target: str | None = None
    met: bool | None = None

    @property
    def ratio(self) -> float | None:
        """The value over the peer's."""
        return self.value / self.peer_value if self.peer_value else None


def median_seconds(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each task's median time after a warm-up. They take turns, so that a busy moment slows all alike."""
    for task in tasks:
        task()
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats):
        for task, own_times in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            own_times.append(time.perf_counter() - start)
    return [statistics.median(own_times) for own_times in times]


def process_seconds(*arguments: str, variables: Mapping[str, str] | None = None) -> float:
    """The time of a fresh Python process with these arguments, and these environment variables added."""
    command = [sys.executable, "-P", *arguments]
    start = time.perf_counter()
    ended = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **(variables or {})})
    if ended.returncode:
        cause = ended.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(f"a measured process failed with exit code {ended.returncode}: {cause}")
    return time.perf_counter() - start
