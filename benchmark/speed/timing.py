"""Timing tasks in turns, and measuring the memory of a fresh process."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

MB = 2**20
# Linux's own high-water mark starts afresh in a new program; ru_maxrss inherits the parent's.
_PRINT_PEAK = """
import atexit, pathlib, resource
def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        print(int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024)
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
atexit.register(peak)
"""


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


class ProcessCost(NamedTuple):
    """What a process took, from its start to its end."""

    seconds: float
    megabytes: float  # at its peak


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


def fresh_process(code: str, variables: Mapping[str, str] | None = None) -> ProcessCost:
    """Run code in a fresh Python process, with these environment variables added."""
    command = [sys.executable, "-P", "-c", _PRINT_PEAK + code]
    start = time.perf_counter()
    ended = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **(variables or {})})
    seconds = time.perf_counter() - start
    if ended.returncode:
        cause = ended.stderr.strip().rpartition("\n")[2]
        raise ChildProcessError(f"a measured process failed with exit code {ended.returncode}: {cause}")
    peak_bytes = int(ended.stdout.split()[-1])
    return ProcessCost(seconds, peak_bytes / MB)
