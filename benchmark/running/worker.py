"""What a run's own process does. It gets its job, and hands back what came of it, through a scratch folder."""

import bdb
import json
import os
import pickle
import sys
import traceback
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.runs import Run, own_identity
from finalphase.benchmark.experiments.user_code import UserCode
from finalphase.benchmark.running.inputs import FileRecorder, FileUse
from finalphase.benchmark.running.learners import check_call, function_of
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.running.metering import in_subprocesses
from finalphase.benchmark.running.sending import SentFunction
from finalphase.support.files import atomic, to_json


class Scratch:
    """The files in the scratch folder of one job."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.job = folder / "job.pickle"
        self.ready = folder.with_suffix(".ready")  # asks the server for a process
        self.notes = folder / "files.jsonl"
        self.steps = folder / "steps"
        self.outcome = folder / "outcome.pickle"
        self.exit_code = folder / "exit-code"

    def frozen(self, code: UserCode) -> Path:
        """Where the runs of one version of a user's code share the text of its modules."""
        return self.folder.parent / "frozen" / code.source


@dataclass(frozen=True)
class Job:
    """A run, with all that its process must know.

    Attributes:
        function: the user's function, if the run has one and not a name.
        home: the current folder for the run.
        identity: that of the finalphase which planned the run.
        only_checks: the learner is not run. It is only asked whether it takes the options.
    """

    run: Run
    run_folder: Path
    log: Path
    function: SentFunction | None = None
    home: Path = field(default_factory=Path.cwd)
    identity: Mapping[str, str] = field(default_factory=own_identity)
    only_checks: bool = False


@dataclass(frozen=True)
class Outcome:
    """The measurements of a run, or else why it failed.

    Attributes:
        files: what it did with files, if it had a process of its own.
        modules: the names of those that this process imported.
        refusal: why the learner does not take its options, for a job that only checks.
    """

    measured: dict[str, Any] | None = None
    error: str | None = None
    steps: int = 0
    files: FileUse | None = None
    modules: Collection[str] = ()
    refusal: str | None = None


def cause_of(error: BaseException) -> str:
    """What a failed run says of an error."""
    if isinstance(error, bdb.BdbQuit):
        return "it met a breakpoint, but has no terminal: add --debug, or in Python pass the function and not its name"
    return f"{type(error).__name__}: {error}"


def do_job(scratch: Scratch) -> None:
    """Write the measurements, or why there are none."""
    job: Job = pickle.loads(scratch.job.read_bytes())
    with job.log.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.chdir(job.home)
    try:
        if job.identity != own_identity():
            raise ValueError(f"this run's finalphase is {own_identity()}, but it was planned with {job.identity}")
        _prepare_for_users_code(scratch)
        with in_subprocesses(partial(_prepare_for_users_code, scratch)):
            outcome = _outcome_of(job, scratch)
    except (Exception, SystemExit) as error:  # as from a module that parses its arguments when it is imported
        traceback.print_exc()
        outcome = Outcome(error=cause_of(error))
    with atomic(scratch.outcome) as stream:
        pickle.dump(outcome, stream)
    if job.run.code is None:
        os._exit(0)  # torch is slow to unload, and only a user's code may have files to flush or loggers to close


def _outcome_of(job: Job, scratch: Scratch) -> Outcome:
    run = job.run.with_function(job.function.load() if job.function else None)
    if not job.only_checks:
        measured = to_json(measure(run, job.run_folder, scratch.steps))  # so that no object of the user's goes back
        return Outcome(json.loads(measured), modules=list(sys.modules))
    learn = function_of(run)
    try:
        check_call(learn, run)
    except ValueError as refusal:
        return Outcome(refusal=str(refusal))
    return Outcome()


def _prepare_for_users_code(scratch: Scratch) -> None:
    """Let it import as the benchmark does, and note the files that it uses."""
    job: Job = pickle.loads(scratch.job.read_bytes())
    code = job.run.code
    if code is None:
        return
    sent = job.function
    sys.path[:] = dict.fromkeys([*code.import_path, *sys.path])
    sys.argv = [job.run.agent] if sent is None else sent.argv
    ignored = [str(scratch.folder.parent), str(job.run_folder)]
    if sent is not None and sent.script is not None:
        ignored.append(os.path.abspath(sent.script))  # only a warning or a traceback reads it, for its lines
    FileRecorder(
        scratch.notes,
        code.import_path,
        scratch.frozen(code),
        started=scratch.job.stat().st_mtime,
        ignored=ignored,
        on_import=None if sent is None else sent.update,
    ).install()
