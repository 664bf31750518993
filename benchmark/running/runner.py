"""Doing the runs that are missing, on local cores or on a Dask cluster."""

import copy
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.store import Result, RunStore, check_one_track
from finalphase.benchmark.running.worker import Outcome, run_apart
from finalphase.support.files import StrPath, check_writable
from finalphase.support.parallel import job_count

Finished = Generator[tuple[Run, Outcome], None, None]
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class BenchOutcome:
    """The results in the order of the plan, how many of them were already stored, and each failure's cause."""

    results: list[Result]
    reused: int
    failures: list[tuple[Run, str]]


def run_benchmark(
    runs: Sequence[Run],
    folder: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> BenchOutcome:
    """Do each run that ``folder`` does not hold yet, and store it at once. ``progress`` gets (done, total)."""
    check_one_track([run.track for run in runs], folder)
    store, unique = RunStore(folder), list({run.key: run for run in runs}.values())
    check_writable(store.folder / "run.json")
    missing = [run for run in unique if store.get(run) is None]
    done = reused = len(unique) - len(missing)
    failures = []
    if progress:
        progress(done, len(unique))
    if missing:
        with closing(_on_cluster(missing, scheduler) if scheduler else _locally(missing, jobs)) as finished:
            for run, outcome in finished:
                store.put(run, outcome)
                if outcome.error is not None:
                    failures.append((run, outcome.error))
                done += 1
                if progress:
                    progress(done, len(unique))
    return BenchOutcome([result for run in unique if (result := store.get(run))], reused, failures)


def _locally(runs: Sequence[Run], jobs: int | None) -> Finished:
    pool, stop = ThreadPoolExecutor(job_count(jobs)), threading.Event()
    try:
        futures = {pool.submit(run_apart, run.to_dict(), run.code, stop): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _on_cluster(runs: Sequence[Run], scheduler: str) -> Finished:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ModuleNotFoundError:
        raise ModuleNotFoundError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        get_address_host_port(scheduler)  # a client with a malformed address hangs as it closes
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn("the cluster has no workers yet: waiting for one", stacklevel=2)
        # Each agent's files are sent once, however many runs use them.
        codes = {id(run.code): run.code for run in runs if run.code is not None}
        sent = {key: client.submit(copy.copy, code, pure=False) for key, code in codes.items()}
        futures = {client.submit(run_apart, run.to_dict(), sent.get(id(run.code)), pure=False): run for run in runs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # the cluster gave up on this run
                outcome = Outcome(error=f"{type(error).__name__}: {error}")
            yield futures[future], outcome
