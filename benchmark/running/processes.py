"""Giving each run a process of its own, so that a crash or a global setting in one cannot touch another."""

import itertools
import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from finalphase.agents.model_free.settings import ONE_FILE_PPO
from finalphase.benchmark.experiments.tracks import RECIPES, UNTUNED
from finalphase.benchmark.experiments.user_code import is_users, source_of
from finalphase.benchmark.running.inputs import FileUse, file_use, frozen_text
from finalphase.benchmark.running.metering import steps_counted_in
from finalphase.benchmark.running.versions import versions_of
from finalphase.benchmark.running.worker import Job, Outcome, Scratch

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
POLL_SECONDS = 0.05

Server = tuple[Path, subprocess.Popen[bytes]]  # with the folder that it watches


class Process:
    """The process that a server starts for one job."""

    def __init__(self, job: Job, server: Server) -> None:
        self.job = job
        self._folder, self._server = server
        self._scratch = Scratch(Path(tempfile.mkdtemp(dir=self._folder)))
        self._scratch.steps.mkdir()
        code = job.run.code
        if code is not None and code.file is not None:
            frozen_text(self._scratch.frozen(code), code.file, code.text)
        self._scratch.job.write_bytes(pickle.dumps(replace(job, run=job.run.with_function(None))))
        self._started = time.time()
        self._scratch.ready.touch()

    def has_ended(self) -> bool:
        """Whether it has, or its server has died."""
        return self._scratch.exit_code.exists() or self._server.poll() is not None

    def steps(self) -> int:
        """Those that it has taken so far."""
        return steps_counted_in(self._scratch.steps)

    def files(self, ended: float = math.inf) -> FileUse:
        """What it has done with files so far."""
        return file_use(self._scratch.notes, self._started, ended)

    def outcome(self) -> Outcome:
        """Wait for its end, and collect what it left."""
        while not self.has_ended():
            time.sleep(POLL_SECONDS)
        scratch = self._scratch
        if scratch.outcome.exists():
            outcome: Outcome = pickle.loads(scratch.outcome.read_bytes())
        elif scratch.exit_code.exists():
            outcome = Outcome(error=f"its process died (exit code {scratch.exit_code.read_text()})")
        else:
            said = (self._folder / "server.log").read_text("utf-8")[-1_000:]
            raise ChildProcessError(f"the process that starts the runs died (exit code {self._server.poll()}). {said}")
        if outcome.measured is not None:
            outcome.measured["versions"] = versions_of(outcome.modules)
        outcome = replace(outcome, steps=self.steps(), files=self.files(ended=time.time()))
        shutil.rmtree(scratch.folder, ignore_errors=True)
        return outcome


class Processes(ExitStack):
    """Starts jobs, from a server for each set of libraries. On leaving its ``with`` block, it ends every process."""

    def __init__(self) -> None:
        super().__init__()
        self._servers: dict[tuple[str, ...], Server] = {}

    def start(self, job: Job) -> Process:
        """Have a job done, without waiting for it."""
        libraries = _libraries_of(job)
        if libraries not in self._servers:
            self._servers[libraries] = self.enter_context(_server_with(libraries))
        return Process(job, self._servers[libraries])


@contextmanager
def _server_with(libraries: tuple[str, ...]) -> Iterator[Server]:
    variables = {**os.environ, **ONE_THREAD, **_FOR_THE_LOG}
    if variables.keys().isdisjoint(_JAX_MEMORY_LIMITS):  # each run would claim 75% of a GPU's memory
        variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    with tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True) as folder:
        # -P keeps the current folder, and so users' own `envs` or `random.py`, off the import path.
        command = [sys.executable, "-P", "-m", f"{__package__}.server", folder, str(os.getpid()), *libraries]
        with Path(folder, "server.log").open("wb") as log:
            server = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables, start_new_session=True
            )
        try:
            yield Path(folder), server
        finally:
            Path(folder, "stop").touch()
            server.wait()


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
