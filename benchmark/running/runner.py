"""Doing a benchmark's runs: in this process, in processes of their own, or on a Dask cluster."""

import json
import os
import queue
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.user_code import UserCode, digest, file_digest, is_same_agent
from finalphase.benchmark.running.cluster import run_on_cluster, write_files
from finalphase.benchmark.running.folders import LOG_FILE, RunFolders, save_result
from finalphase.benchmark.running.in_process import new_modules_forgotten, run_in_process, settings_restored
from finalphase.benchmark.running.inputs import FileUse
from finalphase.benchmark.running.learners import check_call, function_of
from finalphase.benchmark.running.processes import Processes
from finalphase.benchmark.running.progress import Status, Tally, status_printer
from finalphase.benchmark.running.sending import SentFunction, send
from finalphase.benchmark.running.store import (
    Result,
    Results,
    check_report_folder,
    empty_measurement,
    files_of,
    has_failed,
)
from finalphase.benchmark.running.versions import installed_packages
from finalphase.benchmark.running.worker import Job, Outcome
from finalphase.support.files import StrPath, to_json
from finalphase.support.parallel import job_count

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
    resume: bool = False,
    debug: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    status: Callable[[Status], object] | None = None,
) -> BenchOutcome:
    """Do the runs, and store each at once in a folder of its own. Progress and failures go to standard error.

    A function runs in this process, unless ``jobs`` is above 1 or there is a ``scheduler``. An agent that is given by
    its name runs in fresh processes.

    Args:
        runs: from `plan_runs` or `plan_scorecard`.
        folder: the runs go into a new folder within its subfolder ``runs``.
        resume: keep the runs that the newest such call finished, and go on in its folder. Stored runs of built-in
            agents are always kept.
        debug: do every run in this process, and let its exceptions through.
        jobs: how many processes run at a time. By default, one on each core.
        scheduler: the address of a Dask scheduler, to use its workers and not this machine.
        progress: called with (done, total) at the start and as each run ends.
        status: called about twice a second with a `Status`, which also has the steps and the time left.
    """
    is_spread = scheduler is not None or (jobs is not None and job_count(jobs) > 1)
    if debug and is_spread:
        raise ValueError("--debug runs everything in this process: leave out --jobs and --scheduler")
    planned = _each_once(runs)
    check_report_folder(folder, [run.track for run in planned])
    installed_packages.cache_clear()  # a notebook may have upgraded one
    folders = RunFolders(folder, planned, resume)
    missing = [run for run in planned if run.key not in folders.kept]
    here: list[Run] = []
    apart: list[Run] = []
    for run in missing:
        (here if debug or (run.has_function and not is_spread) else apart).append(run)

    # The next call with debug must see an edit too.
    with Processes() as processes, new_modules_forgotten() if debug else nullcontext():
        benchmark = _Benchmark(folders, processes, missing, _sent_functions(apart))
        benchmark.check_calls(missing, debug)
        _say_first_line(len(missing), folders)
        try:
            with closing(benchmark.do(apart, here, jobs, scheduler, debug)) as statuses:
                # A bar would be in the way of what a learner prints, and of a debugger.
                _report(statuses, progress, status, as_bar=not here)
        finally:
            folders.write_results(benchmark.results)

    results = Results(benchmark.results[run.key] for run in planned)
    failures = [(run, benchmark.results[run.key]["error"]) for run in planned if has_failed(benchmark.results[run.key])]
    reused = len(folders.kept)
    print(f"{len(results) - reused:,} runs done, {reused:,} already stored, {len(failures):,} failed", file=sys.stderr)
    benchmark.check_same_inputs()
    return BenchOutcome(results, reused, failures)


def result_of(run: Run, outcome: Outcome) -> Result:
    """The record of a run, whether it finished or failed, as it is when read back from a file."""
    measured = outcome.measured
    if outcome.error is not None or measured is None:
        measured = {**empty_measurement(), "steps": outcome.steps or None, "cpu_seconds": None, "error": outcome.error}
    elif run.code is not None:
        files = {**run.code.data, **({run.code.file: digest(run.code.text)} if run.code.file else {})}
        files.update(outcome.files.inputs if outcome.files else {})
        measured = {**measured, "code": {"files": dict(sorted(files.items()))}}
    result: Result = json.loads(to_json({"key": run.key, **run.to_dict(), **measured}))
    return result


def _each_once(runs: Sequence[Run]) -> list[Run]:
    distinct: dict[str, Run] = {}
    for run in runs:
        first = distinct.setdefault(run.key, run)
        if first.code and run.code and not is_same_agent(first.code.function, run.code.function):
            raise ValueError(f"two different functions would both be stored as {run}: plan them in one call")
    return list(distinct.values())


def _sent_functions(runs: Sequence[Run]) -> dict[UserCode | None, SentFunction]:
    return {code: send(code.function) for code in {run.code for run in runs} if code and code.function is not None}


def _say_first_line(count: int, folders: RunFolders) -> None:
    line = f"{count:,} run{'s' * (count != 1)} to do, in {_shown(folders.open())}"
    if folders.resumable:
        line += f". With --resume (in Python, resume=True) it would keep {folders.resumable:,} finished before"
    print(line, file=sys.stderr, flush=True)


def _report(
    statuses: Iterable[Status],
    progress: Callable[[int, int], object] | None,
    status: Callable[[Status], object] | None,
    as_bar: bool,
) -> None:
    runs_done = None
    with status_printer(as_bar) as show:
        for now in statuses:
            show(now)
            if status:
                status(now)
            if progress and now.runs_done != runs_done:
                progress(now.runs_done, now.runs)
            runs_done = now.runs_done


class _Benchmark:
    """The runs of one call, under way."""

    def __init__(
        self,
        folders: RunFolders,
        processes: Processes,
        runs: Sequence[Run],
        functions: dict[UserCode | None, SentFunction],
    ) -> None:
        self._folders = folders
        self._processes = processes
        self._functions = functions
        self._storing = threading.Lock()
        self._writers: list[tuple[Run, FileUse]] = []  # the ended runs that may have written outside their folders
        self._seen_written: set[str] = set()
        self.results = dict(folders.kept)
        self._tally = Tally(runs, already_stored=len(folders.kept))

    def check_calls(self, runs: Sequence[Run], debug: bool) -> None:
        """Refuse options that a learner does not take. One that has a name is imported in a process apart."""
        to_check = (run for run in runs if run.is_learner and (run.has_function or run.options))
        for run in {(run.agent, *run.options): run for run in to_check}.values():
            if run.has_function or debug:
                with settings_restored(run):
                    check_call(function_of(run), run)
                continue
            with tempfile.TemporaryDirectory() as unused:
                checked = self._processes.do(Job(run, Path(unused), Path(os.devnull), only_checks=True))
            if checked.measured is not None:
                raise ValueError(checked.measured["refusal"])

    def do(
        self, apart: Sequence[Run], here: Sequence[Run], jobs: int | None, scheduler: str | None, debug: bool
    ) -> Generator[Status, None, None]:
        """Do the runs. This yields their status at the start, whenever one has ended, and now and then in between."""
        if apart and scheduler is not None:
            yield from self._on_cluster(apart, scheduler)
        elif apart:
            yield from self._in_processes(apart, job_count(jobs))
        yield self._tally.status()
        for run in here:
            with self._folders.claim(run) as (folder, log):
                self._store(run, run_in_process(run, folder, log, debug), folder, log)
            yield self._tally.status()

    def check_same_inputs(self) -> None:
        """Refuse one card for runs of an agent that read different contents of a file, whatever their options."""
        inputs = {name for result in self.results.values() for name in files_of(result)}
        read = [(result["agent"], files_of(result)) for result in self.results.values()]
        # A file that changed during one run is no output of that run, if another had it as an input.
        for run, use in self._writers:
            read.append((run.agent, {name: use.fresh_inputs[name] for name in inputs & use.fresh_inputs.keys()}))
        first_seen: dict[tuple[str, str], str | None] = {}
        for agent, files in read:
            for name, content in files.items():
                if first_seen.setdefault((agent, name), content) != content:
                    raise ValueError(
                        f"the runs of {agent} read two versions of {name}, so they cannot share a report: start them "
                        "anew. If the learner itself writes that file, have it write to its run_folder"
                    )

    def _in_processes(self, runs: Sequence[Run], jobs: int) -> Iterator[Status]:
        """Each thread of the pool only waits for one run's process."""
        ended: queue.Queue[Future[None]] = queue.Queue()
        pool = ThreadPoolExecutor(jobs)
        try:
            for run in runs:
                pool.submit(self._in_own_process, run).add_done_callback(ended.put)
            left = len(runs)
            yield self._tally.status()
            while left:
                with suppress(queue.Empty):
                    ended.get(timeout=_STATUS_SECONDS).result()
                    left -= 1
                yield self._tally.status()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            self._processes.stop()
            pool.shutdown()

    def _in_own_process(self, run: Run) -> None:
        with self._folders.claim(run) as (folder, log):
            job = Job(run.without_function(), folder, log, self._functions.get(run.code))
            self._store(run, self._processes.do(job, partial(self._tally.note_steps, run)), folder, log)

    def _on_cluster(self, runs: Sequence[Run], scheduler: str) -> Iterator[Status]:
        yield self._tally.status()
        for run, returned in run_on_cluster(runs, self._functions, scheduler):
            with self._folders.claim(run) as (folder, log):
                write_files(folder, returned.files)
                with log.open("ab") as stream:
                    stream.write(returned.log)
                self._store(run, returned.outcome, folder, log)
            yield self._tally.status()

    def _store(self, run: Run, outcome: Outcome, folder: Path, log: Path) -> None:
        for name, planned in run.code.data.items() if run.code else ():
            if file_digest(Path(name)) != planned:
                outcome = replace(outcome, error=f"{name} has changed since the benchmark began: run it again")
        with self._storing:
            if outcome.files is not None and (outcome.files.written or outcome.files.fresh):
                outcome = replace(outcome, error=self._shared_file_error(run, outcome.files) or outcome.error)
            result = self.results[run.key] = {**result_of(run, outcome), "folder": str(folder)}
            save_result(result)
            self._tally.note_end(run, outcome.steps)
            if outcome.error is not None:
                self._note_failure(run, outcome.error, folder)
        with log.open("a", encoding="utf-8", errors="backslashreplace") as stream:
            if has_failed(result) or "warning" in result:
                stream.write(f"\nThe run failed: {outcome.error}\n" if outcome.error else f"\n{result['warning']}\n")

    def _shared_file_error(self, run: Run, use: FileUse) -> str | None:
        """Why a run fails, if it shared a file with another. Any such run that is already stored now fails too."""
        under_way = self._processes.files_in_use()
        self._seen_written.update(use.written, *(other.written for other in under_way))
        shared = {file for other in under_way for file in use.shared_with(other, self._seen_written)}
        for earlier, earlier_use in self._writers:
            files = use.shared_with(earlier_use, self._seen_written)
            shared |= files
            stored = self.results[earlier.key]
            if files and not has_failed(stored):
                failed = result_of(earlier, Outcome(error=_sharing_error(files), steps=stored["steps"]))
                self.results[earlier.key] = {**failed, "folder": stored["folder"]}
                save_result(self.results[earlier.key], is_correction=True)
                self._note_failure(earlier, failed["error"], Path(stored["folder"]))
        self._writers.append((run, use))
        return _sharing_error(shared) if shared else None

    def _note_failure(self, run: Run, error: str, folder: Path) -> None:
        self._tally.failures.append(f"{run} failed: {error} (see {_shown(folder / LOG_FILE)})")


def _sharing_error(files: set[str]) -> str:
    return (
        f"it and a run beside it both wrote {_shown(Path(min(files)))} and read it back, so either may have got the "
        "other's. Give the learner a parameter run_folder, and save there"
    )


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
