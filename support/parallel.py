"""Spreading independent computations over the cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar

from finalphase.support.checks import whole

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]  # is told how many items are done, and how many there are

_SHARES_PER_JOB = 64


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
    if processes > 1:
        return _map_in_processes(function, items, processes, progress)
    results = []
    for item in items:
        results.append(function(item))
        if progress:
            progress(len(results), len(items))
    return results


def _map_in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int, progress: Progress | None
) -> list[Result]:
    share_count = min(len(items), processes * _SHARES_PER_JOB)
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(processes, context, _start_worker)
    results: dict[int, Result] = {}
    try:
        places_of = {}
        for first in range(share_count):
            # Interleaved, as the hard items of a sorted table lie together.
            share = pool.submit(_each, function, items[first::share_count])
            places_of[share] = range(first, len(items), share_count)
        for share in as_completed(places_of):
            results.update(zip(places_of[share], share.result(), strict=True))
            if progress:
                progress(len(results), len(items))
    finally:
        pool.shutdown(cancel_futures=True)
    return [results[place] for place in range(len(items))]


def _each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _start_worker() -> None:
    """End quietly at Ctrl-C, and with the parent however that ends."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
