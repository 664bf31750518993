"""Spreading independent computations over the cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

from finalphase.support.checks import whole

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]

_SHARES_PER_JOB = 64


def job_count(jobs: int | None) -> int:
    """The number asked for, or else that of the cores."""
    if jobs is not None:
        return whole("jobs", jobs, at_least=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int | None, progress: Progress | None = None
) -> list[Result]:
    """``function`` of each item, in order. With one job, no process is started."""
    jobs, results = min(job_count(jobs), len(items)), list[Any]([None] * len(items))
    if jobs <= 1:
        for place, item in enumerate(items):
            results[place] = function(item)
            if progress:
                progress(place + 1, len(items))
        return results
    # Interleaved, as the hard items of a sorted table lie together.
    shares = [slice(first, None, jobs * _SHARES_PER_JOB) for first in range(min(len(items), jobs * _SHARES_PER_JOB))]
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool, done = ProcessPoolExecutor(jobs, context, _start_worker), 0
    try:
        futures = {pool.submit(_each, function, items[share]): share for share in shares}
        for future in as_completed(futures):
            results[futures[future]] = future.result()
            done += len(future.result())
            if progress:
                progress(done, len(items))
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _start_worker() -> None:
    """End quietly at Ctrl-C, and with the parent however that ends."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
