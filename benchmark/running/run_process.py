"""The program that does one run, in the process that worker.py starts for it."""

import json
import os
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from finalphase.benchmark.experiments.runs import Run, own_identity
from finalphase.benchmark.experiments.user_code import UserCode
from finalphase.benchmark.running.frozen_source import LoadRecorder, check_unchanged
from finalphase.benchmark.running.measure import measure, meter_for
from finalphase.benchmark.running.scratch import FOLDER_VARIABLE, Scratch
from finalphase.envs.models import problem_from_dict
from finalphase.support.files import to_json, write_text

Job = dict[str, Any]  # the "run" as a dict, and what is known of the "user"'s code, if it has any


def _do(job: Job, scratch: Scratch) -> None:
    """Write the result, or why there is none."""
    user = job["user"]
    try:
        run = _run_of(job, scratch)
        if user:
            _prepare_for_users_code(job, scratch)
            check_unchanged(user["package"], user["home"], user["digests"])
        measured = measure(run, scratch.folder)
        if user:
            check_unchanged(user["package"], user["home"], user["digests"])
        write_text(scratch.result, to_json(measured))
    except (Exception, SystemExit) as error:  # as from a module that parses its arguments when it is imported
        traceback.print_exc()
        write_text(scratch.error, f"{type(error).__name__}: {error}")


def _run_of(job: Job, scratch: Scratch) -> Run:
    fields = dict(job["run"])
    for name, found in own_identity().items():
        wanted = fields.pop(name)
        if wanted != found:
            raise ValueError(f"this run's finalphase has {name} {found}, but the benchmark was planned with {wanted}")
    fields["problem"] = problem_from_dict(fields["problem"])
    if scratch.pickled_function.exists():
        fields["code"] = UserCode(job["user"]["package"], pickled=scratch.pickled_function.read_bytes())
    return Run(**fields)


def _prepare_for_users_code(job: Job, scratch: Scratch) -> None:
    """Let it import as the benchmark does, note the files that it loads, and count the steps of its environments."""
    meter_for(job["run"]["track"], job["run"]["settings"], scratch.folder).install()
    import_path = job["user"]["import_path"]
    sys.path[:] = dict.fromkeys([*import_path, *sys.path])
    LoadRecorder(scratch, import_path, Path(job["user"]["frozen"])).install()


def _start_guard(folders: list[str]) -> None:
    """The guard is a process where there is fork, as an agent's compiled code can keep a thread from ever running."""
    lifeline = os.dup(0)
    this_process = psutil.Process()
    if not hasattr(os, "fork"):
        threading.Thread(target=_guard, args=(lifeline, this_process, folders), daemon=True).start()
    elif os.fork() == 0:
        _guard(lifeline, this_process, folders)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # an agent that asks for input fails instead of hanging


def _guard(lifeline: int, run_process: psutil.Process, folders: list[str]) -> None:
    """Wait for the benchmark's word or its death, then end the run's processes. If it died, remove ``folders``."""
    benchmark_lives = os.read(lifeline, 1)
    doomed = [run_process]
    with suppress(psutil.Error):
        doomed = [*run_process.children(recursive=True), run_process]
    for process in doomed:
        if process.pid != os.getpid():
            with suppress(psutil.Error):
                process.kill()
    if not benchmark_lives:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):  # which reaches processes whose own parents are gone
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _main(is_spawned_by_the_agent: bool) -> None:
    scratch = Scratch(Path(os.environ[FOLDER_VARIABLE]))
    job = json.loads(scratch.job.read_text())
    if not is_spawned_by_the_agent:
        _start_guard(job["temporary"])
        _do(job, scratch)
    elif job["user"]:
        _prepare_for_users_code(job, scratch)


# In a process that the agent spawns, multiprocessing imports this program again as __mp_main__.
if __name__ in ("__main__", "__mp_main__"):
    _main(is_spawned_by_the_agent=__name__ == "__mp_main__")
