"""The program that starts a process for each run, and ends them all when the benchmark stops or dies.

    python -m finalphase.benchmark.running.server FOLDER BENCHMARKS_PROCESS_ID [LIBRARY ...]

It imports the libraries once. On Linux each run is then a fork of it, and so starts at once. It never runs any code
of the user's, nor starts a thread, so such a fork is as good as a new process.
"""

import gc
import importlib
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from finalphase.baselines import solve
from finalphase.benchmark.running.worker import Scratch, do_job
from finalphase.envs import Problem
from finalphase.scoring import score
from finalphase.support.files import write_text

_POLL_SECONDS = 0.05
_EXIT_SECONDS = 30  # after its outcome, for a run's loggers to finish. A thread that it left running may never end


def serve(folder: Path, benchmark: psutil.Process) -> Scratch | None:
    """Start each job that appears in the folder. In a forked process, this returns the job to do."""
    running: dict[Scratch, psutil.Process] = {}
    while _lives(benchmark) and not (folder / "stop").exists():
        for ready in folder.glob("*.ready"):
            ready.unlink()
            scratch = Scratch(ready.with_suffix(""))
            if sys.platform != "linux":  # where a fork is impossible, or unsafe with the system's own libraries
                command = [sys.executable, "-P", "-m", __spec__.name, str(scratch.folder)]
                running[scratch] = psutil.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
            elif process_id := os.fork():
                running[scratch] = psutil.Process(process_id)
            else:
                os.setsid()
                return scratch
        for scratch, process in list(running.items()):
            if _has_ended(process, scratch):
                del running[scratch]
        time.sleep(_POLL_SECONDS)

    for process in running.values():
        _kill(process)
    psutil.wait_procs(running.values())
    if not _lives(benchmark):
        shutil.rmtree(folder, ignore_errors=True)
    return None


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _has_ended(process: psutil.Process, scratch: Scratch) -> bool:
    """If it has, this ends whatever it left behind, and tells the benchmark."""
    try:
        exit_code = process.wait(timeout=0)
    except psutil.TimeoutExpired:
        if scratch.outcome.exists() and time.time() - scratch.outcome.stat().st_mtime > _EXIT_SECONDS:
            _kill(process)
        return False
    _kill(process)
    write_text(scratch.exit_code, str(int(exit_code or 0)))
    return True


def _kill(process: psutil.Process) -> None:
    """End a run's process, with all that it started."""
    with suppress(psutil.NoSuchProcess):
        for doomed in (*process.children(recursive=True), process):
            with suppress(psutil.Error):
                doomed.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)  # which reaches processes whose own parents are gone


def main(folder: str, benchmark: str | None = None, *libraries: str) -> None:
    """Be the server or, given a job's folder alone, that job's process."""
    if benchmark is None:
        do_job(Scratch(Path(folder)))
        return
    benchmarks_process = psutil.Process(int(benchmark))
    gc.disable()  # imports make many objects and hardly any garbage
    for library in libraries:
        with suppress(Exception):  # the run that needs it will meet the error again, and report it
            importlib.import_module(library)
    if libraries:  # then runs train, and each would take a while to load the same compiled code
        problem = Problem(horizon=1)
        score(solve(problem), problem, "regret", episodes=2)
    gc.freeze()  # or each fork would copy and search all these objects at each collection
    gc.enable()
    scratch = serve(Path(folder), benchmarks_process)
    if scratch is None:
        os._exit(0)  # the benchmark is waiting, and torch is slow to unload
    do_job(scratch)


if __name__ == "__main__":
    main(*sys.argv[1:])
