"""Spreading independent computations over the cores.

The workers are forked where that is safe. joblib's would each take a second to import us, and most tables take less.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

from finalphase.support.checks import whole

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]  # is told how many items are done, and how many there are

_CHUNKS_PER_JOB = 64


def job_count(jobs: int | None) -> int:
    """The number asked for, or else that of the cores."""
    if jobs is not None:
        return whole("jobs", jobs, at_least=1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int | None, progress: Progress | None = None
) -> list[Result]:
    """``function`` of each item, in order. With one job, no process is started."""
    processes = min(job_count(jobs), len(items))
    with ExitStack() as stack:
        arriving: Iterable[Result] = map(function, items)
        if processes > 1:
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            pool = ProcessPoolExecutor(processes, context, _start_worker)
            stack.callback(pool.shutdown, cancel_futures=True)
            arriving = pool.map(function, items, chunksize=max(1, len(items) // (processes * _CHUNKS_PER_JOB)))
        results = []
        for result in arriving:
            results.append(result)
            if progress:
                progress(len(results), len(items))
    return results


def _start_worker() -> None:
    """End quietly at Ctrl-C, and with the parent however that ends."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
