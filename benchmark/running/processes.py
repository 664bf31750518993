"""Giving each run a process of its own, so that a crash or a global setting in one cannot touch another."""

import itertools
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Self

from finalphase.agents.model_free.settings import ONE_FILE_PPO
from finalphase.benchmark.experiments.tracks import RECIPES, UNTUNED
from finalphase.benchmark.experiments.user_code import is_users, source_of
from finalphase.benchmark.running.inputs import FileUse, file_use, frozen_text
from finalphase.benchmark.running.metering import steps_counted_in
from finalphase.benchmark.running.versions import versions_of
from finalphase.benchmark.running.worker import Job, Outcome, Scratch, frozen_folder, read_outcome

# The runs themselves fill the cores.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_FOR_THE_LOG = {
    "PYTHONIOENCODING": "utf-8:backslashreplace",  # whatever the locale
    "PYTHONUNBUFFERED": "1",  # so that it is whole after a crash, and can be read during the run
}
_JAX_MEMORY_LIMITS = ("XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")
# These are slow to import, and their import starts no thread and claims no GPU.
_PRELOADED = ("torch", "stable_baselines3", "sb3_contrib", "jax")
_HARMLESS = {*sys.stdlib_module_names, *_PRELOADED, "finalphase", "gymnasium", "numpy", "scipy", "flax", "optax"}
_POLL_SECONDS = 0.05
_POLLS_BETWEEN_COUNTS = 10


class Processes:
    """Does jobs, for any number of threads at once. On leaving its ``with`` block, it ends every process."""

    def __init__(self) -> None:
        self._servers: dict[tuple[str, ...], tuple[Path, subprocess.Popen[bytes]]] = {}
        self._under_way: dict[Scratch, float] = {}  # with the time at which each began
        self._lock = threading.Lock()
        self._is_stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        for folder, _server in self._servers.values():
            shutil.rmtree(folder, ignore_errors=True)

    def stop(self) -> None:
        """End all jobs. Those that were under way raise `CancelledError`."""
        with self._lock:
            self._is_stopped = True
        for folder, server in self._servers.values():
            (folder / "stop").touch()
            server.wait()

    def do(self, job: Job, on_steps: Callable[[int], object] | None = None) -> Outcome:
        """Wait for a job's outcome. ``on_steps`` is told now and then how many steps it has taken."""
        code = job.run.code
        folder, server = self._server_with(_libraries_of(job))
        scratch = Scratch(Path(tempfile.mkdtemp(dir=folder)))
        scratch.steps.mkdir()
        if code is not None and code.file is not None:
            frozen_text(frozen_folder(scratch, job.run), code.file, code.text)
        scratch.job.write_bytes(pickle.dumps(job))
        self._under_way[scratch] = time.time()
        scratch.ready.touch()

        for polls in itertools.count():
            if scratch.exit_code.exists() or server.poll() is not None:
                break
            if on_steps is not None and polls % _POLLS_BETWEEN_COUNTS == 0:
                on_steps(steps_counted_in(scratch.steps))
            time.sleep(_POLL_SECONDS)
        if not (scratch.exit_code.exists() or scratch.outcome.exists()):
            if self._is_stopped:
                raise CancelledError
            said = (folder / "server.log").read_text("utf-8")[-1_000:]
            raise ChildProcessError(f"the process that starts the runs has died (exit code {server.poll()}). {said}")

        left = read_outcome(scratch)
        if "measured" in left:
            left["measured"]["versions"] = versions_of(left["modules"])
        files = file_use(scratch.notes, self._under_way.pop(scratch), time.time())
        outcome = Outcome(left.get("measured"), left.get("error"), steps_counted_in(scratch.steps), files)
        shutil.rmtree(scratch.folder, ignore_errors=True)
        return outcome

    def files_in_use(self) -> list[FileUse]:
        """What the jobs that are under way have done with files so far."""
        return [file_use(scratch.notes, started) for scratch, started in list(self._under_way.items())]

    def _server_with(self, libraries: tuple[str, ...]) -> tuple[Path, subprocess.Popen[bytes]]:
        with self._lock:
            if self._is_stopped:
                raise CancelledError
            if libraries not in self._servers:
                folder = Path(tempfile.mkdtemp(prefix="finalphase-"))
                self._servers[libraries] = folder, _start_server(folder, libraries)
            return self._servers[libraries]


def _start_server(folder: Path, libraries: tuple[str, ...]) -> subprocess.Popen[bytes]:
    variables = {**os.environ, **ONE_THREAD, **_FOR_THE_LOG}
    if variables.keys().isdisjoint(_JAX_MEMORY_LIMITS):  # each run would claim 75% of a GPU's memory
        variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    # -P keeps the current folder, and so users' own `envs` or `random.py`, off the import path.
    command = [sys.executable, "-P", "-m", f"{__package__}.server", str(folder), str(os.getpid()), *libraries]
    with (folder / "server.log").open("wb") as log:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables, start_new_session=True
        )


def _libraries_of(job: Job) -> tuple[str, ...]:
    """The slow libraries that may be imported before a run begins, since nothing of the user's would come first."""
    run = job.run
    if job.function is not None:
        imported = job.function.libraries
    elif run.code is not None:
        # Any other module might set a variable that a library reads as it is imported.
        imported = set(itertools.takewhile(_HARMLESS.__contains__, run.code.first_imports))
    elif run.agent == ONE_FILE_PPO:
        imported = {"torch"}
    else:
        imported = {"torch", "stable_baselines3"} if run.is_learner or run.agent in (*RECIPES, UNTUNED) else set()
    own_folders = list(filter(is_users, run.code.import_path)) if run.code else []
    if any(source_of(library, own_folders) for library in _PRELOADED):  # the user has a copy of one, perhaps edited
        return ()
    return tuple(library for library in _PRELOADED if library in imported)
