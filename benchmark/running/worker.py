"""Giving each run a process of its own, so that a crash or a global seed in one cannot touch another.

This is the side that starts the process. The two sides talk through a scratch folder: see run_process.py.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from finalphase.benchmark.experiments.user_code import UserCode
from finalphase.benchmark.running.frozen_source import frozen_text, loaded_by_run
from finalphase.benchmark.running.metering import steps_counted_in
from finalphase.benchmark.running.scratch import FOLDER_VARIABLE, Scratch
from finalphase.support.files import to_json

_VARIABLES = {
    "OMP_NUM_THREADS": "1",  # the runs themselves fill the cores
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONIOENCODING": "utf-8:backslashreplace",  # of the log, whatever the locale
    "PYTHONUNBUFFERED": "1",  # so that the log is whole after a crash, and can be read during the run
}
_POLL_SECONDS = 0.05
_EXIT_SECONDS = 30  # after its result, for a run's loggers to finish. A thread that it left running may never end
_MOST_SENT_LOG_BYTES = 10 * 2**20


class Outcome(NamedTuple):
    """The measurements and perhaps an agent file, or else why the run failed, and after how many steps.

    ``log`` is what the run printed, if that is not in its log file already.
    """

    measured: dict[str, Any] | None = None
    agent_file: bytes | None = None
    error: str | None = None
    log: str = ""
    steps: int = 0


@dataclass(frozen=True)
class LocalWatch:
    """How the benchmark follows a run on its own machine.

    Attributes:
        stop: ends the run once it is set.
        log_file: the run's output is appended to it as it comes.
        on_steps: called often, with the steps that the run has taken.
        frozen: a temporary folder, in which the benchmark's runs share the text of the user's modules.
    """

    stop: threading.Event
    log_file: Path
    on_steps: Callable[[int], object]
    frozen: Path


def run_apart(described: dict[str, Any], code: UserCode | None, watch: LocalWatch | None = None) -> Outcome:
    """Do a run in a child process. Without ``watch``, this is a cluster's worker, which lacks the user's files."""
    with tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True) as name:
        scratch = Scratch(Path(name))
        is_remote = watch is None
        watch = watch or LocalWatch(threading.Event(), scratch.log, lambda steps: None, scratch.folder / "frozen")
        user = None if code is None else _lay_out_code(code, scratch, watch.frozen / code.fingerprint, is_remote)
        temporary = [str(scratch.folder), str(watch.frozen)]
        scratch.job.write_text(to_json({"run": described, "user": user, "temporary": temporary}))
        home = Path.cwd() if user is None else Path(user["home"])
        outcome = _outcome(scratch, _wait_for_child(scratch, home, watch))
        if code is not None and outcome.measured is not None:
            outcome.measured["code"] = loaded_by_run(scratch)
        if not is_remote:
            return outcome
        printed = scratch.log.read_bytes()[-_MOST_SENT_LOG_BYTES:]
        return outcome._replace(log=printed.decode(errors="replace"))


def _lay_out_code(code: UserCode, scratch: Scratch, frozen: Path, is_remote: bool) -> dict[str, Any]:
    """Put the user's code where the child finds it. Returns what the child must know of it."""
    if code.pickled is not None:
        scratch.pickled_function.write_bytes(code.pickled)
    import_path = code.import_path
    home = Path.cwd()
    if is_remote:
        _write_files(scratch.source, {**code.files, **code.data})
        import_path = [str(scratch.source)]
        if code.data:
            home = scratch.source
    else:
        for name, text in code.files.items():
            frozen_text(frozen, name, text)
    places = {"import_path": import_path, "home": str(home), "frozen": str(frozen)}
    return {"package": code.package, "digests": code.digests, **places}


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for path, content in files.items():
        file = folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)


def _wait_for_child(scratch: Scratch, home: Path, watch: LocalWatch) -> int | None:
    """The child's standard input is its lifeline: when we close that, or die, it ends with all that it started."""
    # -P keeps the current folder, and so users' own `envs` or `random.py`, off the import path.
    command = [sys.executable, "-P", "-m", f"{__package__}.run_process"]
    variables = {**os.environ, **_VARIABLES, FOLDER_VARIABLE: str(scratch.folder)}
    with (
        watch.log_file.open("ab") as log,
        subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=variables,
            cwd=home,
            start_new_session=True,
        ) as child,
    ):
        last_at_work = time.monotonic()
        while child.poll() is None and not watch.stop.wait(_POLL_SECONDS):
            watch.on_steps(steps_counted_in(scratch.steps))
            if not (scratch.result.exists() or scratch.error.exists()):
                last_at_work = time.monotonic()
            elif time.monotonic() - last_at_work > _EXIT_SECONDS:
                break
        assert child.stdin is not None
        with suppress(OSError):
            child.stdin.write(b"x")  # says that we still live, and will remove the scratch folder ourselves
    return child.returncode


def _outcome(scratch: Scratch, exit_code: int | None) -> Outcome:
    steps = steps_counted_in(scratch.steps)
    if scratch.result.exists():
        agent_file = scratch.agent.read_bytes() if scratch.agent.exists() else None
        return Outcome(json.loads(scratch.result.read_text()), agent_file, steps=steps)
    if scratch.error.exists():
        return Outcome(error=scratch.error.read_text("utf-8"), steps=steps)
    return Outcome(error=f"its process died (exit code {exit_code})", steps=steps)
