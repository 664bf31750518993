"""Doing a benchmark's runs: in this process, in processes of their own, or on a Dask cluster."""

import itertools
import json
import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.user_code import UserCode, digest, file_digest, is_same_agent
from finalphase.benchmark.running.cluster import run_on_cluster
from finalphase.benchmark.running.folders import LOG_FILE, RESULT_FILE, RunFolders, keep_learners_own
from finalphase.benchmark.running.in_process import new_modules_forgotten, run_in_process, settings_restored
from finalphase.benchmark.running.inputs import FileUse
from finalphase.benchmark.running.learners import check_call, function_of
from finalphase.benchmark.running.processes import POLL_SECONDS, Process, Processes
from finalphase.benchmark.running.progress import Status, Tally, status_printer
from finalphase.benchmark.running.sending import SentFunction, send
from finalphase.benchmark.running.store import (
    Result,
    Results,
    check_report_folder,
    empty_measurement,
    files_of,
    has_failed,
    write_results,
)
from finalphase.benchmark.running.versions import installed_packages
from finalphase.benchmark.running.worker import Job, Outcome
from finalphase.support.files import StrPath, to_json
from finalphase.support.parallel import job_count

_POLLS_BETWEEN_STATUSES = 10
_Functions = Mapping[UserCode | None, SentFunction]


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

    codes = {run.code for run in apart}
    functions: _Functions = {code: send(code.function) for code in codes if code and code.function is not None}

    # The next call with debug must see an edit too.
    with Processes() as processes, new_modules_forgotten() if debug else nullcontext():
        _check_calls(missing, processes, debug)
        _say_first_line(len(missing), folders)
        # A bar would be in the way of what a learner prints, and of a debugger.
        with status_printer(not here, progress, status) as show:
            benchmark = _Benchmark(folders, Tally(missing, already_stored=len(folders.kept)), show)
            try:
                if apart and scheduler is not None:
                    benchmark.do_on_cluster(apart, functions, scheduler)
                else:
                    benchmark.do_in_processes(apart, functions, processes, job_count(jobs))
                benchmark.do_here(here, debug)
            finally:
                folders.write_results(benchmark.results)

    in_order = [benchmark.results[run.key] for run in planned]
    results = Results(in_order)
    failures = [(run, result["error"]) for run, result in zip(planned, in_order, strict=True) if has_failed(result)]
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


def _check_calls(runs: Sequence[Run], processes: Processes, debug: bool) -> None:
    """Refuse options that a learner does not take. One that has a name is imported in a process apart."""
    to_check = (run for run in runs if run.is_learner and (run.has_function or run.options))
    for run in {(run.agent, *run.options): run for run in to_check}.values():
        if run.has_function or debug:
            with settings_restored(run):
                check_call(function_of(run), run)
            continue
        with tempfile.TemporaryDirectory() as unused:
            job = Job(run, Path(unused), Path(os.devnull), only_checks=True)
            refusal = processes.start(job).outcome().refusal
        if refusal is not None:
            raise ValueError(refusal)


def _say_first_line(count: int, folders: RunFolders) -> None:
    line = f"{count:,} run{'s' * (count != 1)} to do, in {_shown(folders.open())}"
    if folders.resumable:
        line += f". With --resume (in Python, resume=True) it would keep {folders.resumable:,} finished before"
    print(line, file=sys.stderr, flush=True)


class _Benchmark:
    """The runs of one call, under way."""

    def __init__(self, folders: RunFolders, tally: Tally, show: Callable[[Status], None]) -> None:
        self._folders = folders
        self._tally = tally
        self._show = show
        self._under_way: dict[Process, ExitStack] = {}  # each with the claim on its folder
        self._writers: list[tuple[Job, FileUse]] = []  # the ended runs that may have written outside their folders
        self._seen_written: set[str] = set()
        self.results = dict(folders.kept)

    def do_here(self, runs: Sequence[Run], debug: bool) -> None:
        """Do runs in this process, one after another."""
        self._show(self._tally.status())
        for run in runs:
            with self._folders.claim(run) as job:
                self._store(job, run_in_process(job, debug))

    def do_in_processes(self, runs: Sequence[Run], functions: _Functions, processes: Processes, jobs: int) -> None:
        """Do runs in processes of their own, so many at a time."""
        waiting = deque(runs)
        with ExitStack() as claims, processes:  # after an interrupt, the processes end before their folders are let go
            for polls in itertools.count():
                while waiting and len(self._under_way) < jobs:
                    run = waiting.popleft()
                    claim = claims.enter_context(ExitStack())  # a stack of its own, which is closed as the run ends
                    job = claim.enter_context(self._folders.claim(run))
                    process = processes.start(replace(job, function=functions.get(run.code)))
                    self._under_way[process] = claim
                if not self._under_way:
                    return
                if polls % _POLLS_BETWEEN_STATUSES == 0:
                    for process in self._under_way:
                        self._tally.note_steps(process.job.run, process.steps())
                    self._show(self._tally.status())
                time.sleep(POLL_SECONDS)
                for process in list(filter(Process.has_ended, self._under_way)):
                    with self._under_way.pop(process):
                        self._store(process.job, process.outcome())

    def do_on_cluster(self, runs: Sequence[Run], functions: _Functions, scheduler: str) -> None:
        """Do runs on the workers of a Dask scheduler."""
        self._show(self._tally.status())
        for run, returned in run_on_cluster(runs, functions, scheduler):
            with self._folders.claim(run) as job:
                returned.write_files(job)
                self._store(job, returned.outcome)

    def check_same_inputs(self) -> None:
        """Refuse one card for runs of an agent that read different contents of a file, whatever their options."""
        inputs = {name for result in self.results.values() for name in files_of(result)}
        read = [(result["agent"], files_of(result)) for result in self.results.values()]
        # A file that changed during one run is no output of that run, if another had it as an input.
        for job, use in self._writers:
            read.append((job.run.agent, {name: use.fresh_inputs[name] for name in inputs & use.fresh_inputs.keys()}))
        first_seen: dict[tuple[str, str], str | None] = {}
        for agent, files in read:
            for name, content in files.items():
                if first_seen.setdefault((agent, name), content) != content:
                    raise ValueError(
                        f"the runs of {agent} read two versions of {name}, so they cannot share a report: start them "
                        "anew. If the learner itself writes that file, have it write to its run_folder"
                    )

    def _store(self, job: Job, outcome: Outcome) -> None:
        for name, planned in job.run.code.data.items() if job.run.code else ():
            if file_digest(Path(name)) != planned:
                outcome = replace(outcome, error=f"{name} has changed since the benchmark began: run it again")
        if outcome.files is not None and (outcome.files.written or outcome.files.fresh):
            outcome = replace(outcome, error=self._shared_file_error(job, outcome.files) or outcome.error)
        keep_learners_own(job.run_folder / RESULT_FILE)
        result = self._write_result(job, outcome)
        remark = f"The run failed: {outcome.error}" if outcome.error else result.get("warning")
        if remark:
            with job.log.open("a", encoding="utf-8", errors="backslashreplace") as log:
                log.write(f"\n{remark}\n")
        self._tally.note_end(job.run, outcome.steps)
        self._show(self._tally.status())

    def _write_result(self, job: Job, outcome: Outcome) -> Result:
        """This file marks a run as finished, unless it has failed."""
        result = {**result_of(job.run, outcome), "folder": str(job.run_folder)}
        self.results[job.run.key] = result
        write_results(job.run_folder / RESULT_FILE, [result])
        if outcome.error is not None:  # at once, so that nobody waits for hours on runs that all fail
            log = _shown(job.run_folder / LOG_FILE)
            print(f"error: {job.run} failed: {outcome.error} (see {log})", file=sys.stderr)
        return result

    def _shared_file_error(self, job: Job, use: FileUse) -> str | None:
        """Why a run fails, if it shared a file with another. Any such run that is already stored now fails too."""
        under_way = [process.files() for process in self._under_way]
        self._seen_written.update(use.written, *(other.written for other in under_way))
        shared = {file for other in under_way for file in use.shared_with(other, self._seen_written)}
        for earlier, earlier_use in self._writers:
            files = use.shared_with(earlier_use, self._seen_written)
            shared |= files
            stored = self.results[earlier.run.key]
            if files and not has_failed(stored):
                self._write_result(earlier, Outcome(error=_sharing_error(files), steps=stored["steps"]))
        self._writers.append((job, use))
        return _sharing_error(shared) if shared else None


def _sharing_error(files: set[str]) -> str:
    return (
        f"it and a run beside it both wrote {_shown(Path(min(files)))} and read it back, so either may have got the "
        "other's. Give the learner a parameter run_folder, and save there"
    )


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
