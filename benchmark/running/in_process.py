"""Doing a run in the caller's own process, where it sees all that the script has set and breakpoints work."""

import bdb
import gc
import os
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from threadpoolctl import threadpool_limits

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.user_code import is_users
from finalphase.benchmark.running.learners import function_of
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.running.metering import steps_counted_in
from finalphase.benchmark.running.processes import ONE_THREAD
from finalphase.benchmark.running.versions import installed_packages, versions_of
from finalphase.benchmark.running.worker import Job, Outcome, cause_of
from finalphase.scoring.playing.copying import copy_for_training
from finalphase.support.parallel import job_count

# The step meter, the global generators and the standard streams belong to the whole process.
_TURN = threading.RLock()


def run_in_process(job: Job, debug: bool) -> Outcome:
    """Do a run here. With ``debug``, an error of the learner's is raised, and is not just the run's outcome."""
    run = job.run
    with _TURN, tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True) as steps_folder:
        with job.log.open("a", encoding="utf-8", errors="backslashreplace", buffering=1) as stream:
            try:
                with settings_restored(run), _also_printed_to(stream):
                    # A copy of the function, so that no seed goes on from another.
                    own_run = run.with_function(copy_for_training(function_of(run))) if run.code else run
                    with new_modules_forgotten():  # what the function imports as it runs is in no copy
                        measured = measure(own_run, job.run_folder, Path(steps_folder))
                        outcome = Outcome(measured | {"versions": versions_of(list(sys.modules))})
            except (Exception, SystemExit) as error:
                traceback.print_exc(file=stream)
                if debug or isinstance(error, bdb.BdbQuit):
                    error.add_note(f"This was raised in the run of {run}.")
                    raise
                outcome = Outcome(error=cause_of(error))
        gc.collect()  # networks and environments hold cycles, and few but large objects rarely set off a collection
        return replace(outcome, steps=steps_counted_in(Path(steps_folder)))


@contextmanager
def new_modules_forgotten() -> Iterator[None]:
    """Have the user's packages that are first imported meanwhile imported anew next time, as in a fresh process."""
    # A clone of a library stays too, since modules that stay may have built on its classes.
    known = set(sys.modules).union(*(modules for _, modules in installed_packages().values()))
    try:
        yield
    finally:
        files_of: dict[str, dict[str, str | None]] = {}
        for name, module in list(sys.modules.items()):
            package = name.partition(".")[0]
            if package not in known:
                files_of.setdefault(package, {})[name] = getattr(module, "__dict__", {}).get("__file__")
        for modules in files_of.values():
            files = list(filter(None, modules.values()))
            if files and all(is_users(file) and file.endswith(".py") for file in files):  # compiled code loads once
                for name in modules:
                    del sys.modules[name]


@contextmanager
def settings_restored(run: Run) -> Iterator[None]:
    """Give a run one thread and, if it has a name, what that has in a process of its own. Afterwards, undo it all."""
    with _TURN, ExitStack() as undo:
        undo.callback(_restore, dict(os.environ), sys.path[:], sys.argv[:])
        undo.enter_context(_torch_settings_restored())
        undo.enter_context(threadpool_limits(1))
        undo.enter_context(chdir(Path.cwd()))
        undo.enter_context(warnings.catch_warnings())
        undo.enter_context(np.errstate(**np.geterr()))
        os.environ.update(ONE_THREAD)  # for subprocesses, and for a library that the run is the first to import
        if run.code is not None and run.code.function is None:
            sys.path[:] = dict.fromkeys([*run.code.import_path, *sys.path])
            sys.argv[:] = [run.agent]
        yield


def _restore(variables: dict[str, str], import_path: list[str], arguments: list[str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)
    sys.path[:] = import_path
    sys.argv[:] = arguments


@contextmanager
def _torch_settings_restored() -> Iterator[None]:
    torch = sys.modules.get("torch")
    if torch is None:
        threads = os.environ.get("OMP_NUM_THREADS", "")
        try:
            yield
        finally:
            if "torch" in sys.modules:  # it was imported within the run, and so began with one thread
                sys.modules["torch"].set_num_threads(int(threads) if threads.isdigit() else job_count(None))
        return
    with ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(torch.set_default_dtype, torch.get_default_dtype())
        undo.callback(torch.set_grad_enabled, torch.is_grad_enabled())
        undo.callback(torch.set_deterministic_debug_mode, torch.get_deterministic_debug_mode())
        torch.set_num_threads(1)
        yield


@contextmanager
def _also_printed_to(log: TextIO) -> Iterator[None]:
    output: Any = _Tee(sys.stdout, log)
    errors: Any = _Tee(sys.stderr, log)
    with redirect_stdout(output), redirect_stderr(errors):
        yield


class _Tee:
    """A stream that also writes to a log, as long as that is open: a logger may keep this stream after the run."""

    def __init__(self, stream: TextIO, log: TextIO) -> None:
        self._stream = stream
        self._log = log

    def write(self, text: str) -> int:
        if not self._log.closed:
            self._log.write(text)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_stream"), name)
