"""Timing tasks in turns, and measuring the memory of a fresh process."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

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


def median_seconds(*tasks: Callable[[], object], repeats: int = 7) -> list[float]:
    """Each task's median time after a warm-up. They take turns, so that a busy moment slows all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + 1):
        for task, of_task in zip(tasks, times, strict=True):
            start = time.perf_counter()
            task()
            of_task.append(time.perf_counter() - start)
    return [statistics.median(of_task[1:]) for of_task in times]


def fresh_process(code: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a fresh Python process."""
    start = time.perf_counter()
    printed = subprocess.run([sys.executable, "-P", "-c", _PRINT_PEAK + code], capture_output=True, check=True).stdout
    return time.perf_counter() - start, int(printed.split()[-1]) / MB
