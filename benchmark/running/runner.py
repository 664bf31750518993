"""Doing the runs that are missing, on local cores or on a Dask cluster."""

import copy
import queue
import tempfile
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.changes import UnsentValues, warn_of_changes
from finalphase.benchmark.running.progress import Status, Tally
from finalphase.benchmark.running.store import Result, Results, RunStore, check_one_track, check_same_files, result_of
from finalphase.benchmark.running.worker import LocalWatch, Outcome, run_apart
from finalphase.support.files import StrPath, check_writable
from finalphase.support.parallel import job_count

# Each run as it ends, and None after a while in which none has.
Ends = Generator[tuple[Run, Outcome] | None, None, None]

_CONNECT_SECONDS = 10
_STATUS_SECONDS = 0.5


@dataclass(frozen=True)
class BenchOutcome:
    """What a benchmark gave.

    Attributes:
        results: the finished runs, in the order of the plan. ``results.failed`` has a record of each of the others.
        reused: how many of them were already stored.
        failures: each failed run, with its cause.
    """

    results: Results
    reused: int
    failures: list[tuple[Run, str]]


def run_benchmark(
    runs: Sequence[Run],
    folder: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    status: Callable[[Status], object] | None = None,
) -> BenchOutcome:
    """Do each run that ``folder`` does not hold yet, and store it at once, with a log of its output.

    It warns if a run is stored only as other code did it, and if this process has changed a module that a run imports.

    Args:
        runs: from `plan_runs` or `plan_scorecard`.
        folder: results and logs go into its subfolder ``runs``.
        jobs: how many runs go on at a time. By default, one on each core.
        scheduler: the address of a Dask scheduler, to use its workers and not this machine.
        progress: called with (done, total) at the start and as each run ends.
        status: called about twice a second with a `Status`, which also has the steps and the time left.
    """
    check_one_track([run.track for run in runs], folder)
    store = RunStore(folder)
    check_writable(store.folder / "run.json")
    planned = {run.key: run for run in runs}
    found = {key: store.get(run) for key, run in planned.items()}
    results: dict[str, Result] = {key: result for key, result in found.items() if result is not None}
    reused = len(results)
    missing = [run for key, run in planned.items() if key not in results]
    unsent_values = UnsentValues()
    for result in results.values():
        unsent_values.check(result)
    if progress:
        progress(reused, len(planned))

    failures = []
    if missing:
        warn_of_changes(missing, store)
        tally = Tally(missing, already_stored=reused)
        ends = _on_cluster(missing, scheduler, store) if scheduler else _locally(missing, jobs, store, tally)
        with closing(ends):
            for end in ends:
                if end is not None:
                    run, outcome = end
                    store.put(run, outcome)
                    tally.note_end(run, outcome.steps)
                    results[run.key] = result_of(run, outcome)
                    unsent_values.check(results[run.key])
                    if outcome.error is not None:
                        failures.append((run, outcome.error))
                        tally.note_failure(f"{run} failed: {outcome.error} (see {store.file(run, '.log')})")
                    if progress:
                        progress(len(results), len(planned))
                if status:
                    status(tally.status())
    check_same_files(results.values(), "It changed while they ran: run the benchmark again")
    return BenchOutcome(Results(results[key] for key in planned), reused, failures)


def _locally(runs: Sequence[Run], jobs: int | None, store: RunStore, tally: Tally) -> Ends:
    """Each thread of the pool only waits for one run's process."""
    stop = threading.Event()
    ended: queue.Queue[Future[tuple[Run, Outcome]]] = queue.Queue()
    frozen = tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True)

    def do(run: Run) -> tuple[Run, Outcome]:
        watch = LocalWatch(stop, store.start_log(run), partial(tally.note_steps, run), Path(frozen.name))
        return run, run_apart(run.to_dict(), run.code, watch)

    pool = ThreadPoolExecutor(job_count(jobs))
    try:
        for run in runs:
            pool.submit(do, run).add_done_callback(ended.put)
        left = len(runs)
        while left:
            try:
                future = ended.get(timeout=_STATUS_SECONDS)
            except queue.Empty:
                yield None
            else:
                left -= 1
                yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        frozen.cleanup()


def _on_cluster(runs: Sequence[Run], scheduler: str, store: RunStore) -> Ends:
    with _client_of(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            warnings.warn("the cluster has no workers yet: waiting for one", stacklevel=2)
        # Each agent's files are sent once, however many runs use them.
        codes = {id(run.code): run.code for run in runs if run.code is not None}
        sent = {key: client.submit(copy.copy, code.for_cluster(), pure=False) for key, code in codes.items()}
        run_of = {client.submit(run_apart, run.to_dict(), sent.get(id(run.code)), pure=False): run for run in runs}
        for future in as_completed(run_of, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # the cluster gave up on this run
                outcome = Outcome(error=f"{type(error).__name__}: {error}")
            store.start_log(run_of[future])
            yield run_of[future], outcome


def _client_of(scheduler: str) -> Any:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ModuleNotFoundError:
        raise ModuleNotFoundError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        get_address_host_port(scheduler)  # a client with a malformed address hangs as it closes
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
