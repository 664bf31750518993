"""Each run gets a process of its own, so that a crash or a global seed in one cannot touch another."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from finalphase.benchmark.experiments.user_code import UserCode
from finalphase.benchmark.running.frozen_source import FrozenFinder, check_unchanged
from finalphase.support.files import to_json, write_text

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_FOLDER_VARIABLE = "FINALPHASE_RUN_FOLDER"


class Outcome(NamedTuple):
    """The measurements and perhaps an agent file, or else why the run failed and what it printed."""

    measured: dict[str, Any] | None = None
    agent_file: bytes | None = None
    error: str | None = None
    log: str = ""


def run_apart(described: dict[str, Any], code: UserCode | None, stop: threading.Event | None = None) -> Outcome:
    """Do a run in a child process. Without ``stop``, this is a cluster's worker, which lacks the user's files."""
    with tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True) as name:
        folder, remote = Path(name), stop is None
        copy, home, user = folder / "source", Path.cwd(), None
        if code is not None:
            _write_out(copy, {**code.files, **(code.data if remote else {})})
            home = copy if remote and code.data else home
            root = code.root and (str(copy) if remote else code.root)
            user = {"package": code.package, "root": root, "home": str(home), "digests": code.digests}
        (folder / "job.json").write_text(to_json({"run": described, "user": user}))
        exit_code = _wait_for_child(folder, home, stop or threading.Event())
        printed = (folder / "log").read_text(errors="replace")[-20_000:]
        if (folder / "result.json").exists():
            agent = folder / "agent.npz"
            measured = json.loads((folder / "result.json").read_text())
            return Outcome(measured, agent.read_bytes() if agent.exists() else None)
        error = folder / "error.txt"
        cause = error.read_text("utf-8") if error.exists() else f"its process died (exit code {exit_code})"
        return Outcome(error=cause, log=printed)


def _write_out(folder: Path, files: Mapping[str, bytes]) -> None:
    for relative, content in files.items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        (folder / relative).write_bytes(content)


def _wait_for_child(folder: Path, home: Path, stop: threading.Event) -> int | None:
    """The child's standard input is its lifeline: when we close that, or die, it ends with all that it started."""
    # -P keeps the current folder, and so users' own `envs` or `random.py`, off the import path.
    command = [sys.executable, "-P", "-m", __spec__.name]
    variables = {**os.environ, **_ONE_THREAD, _FOLDER_VARIABLE: str(folder)}
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(
            command, 0, stdin=subprocess.PIPE, stdout=log, stderr=log, env=variables, cwd=home, start_new_session=True
        ) as child,
    ):
        while child.poll() is None and not stop.wait(0.05):
            pass
        with suppress(OSError):
            child.stdin.write(b"x")  # type: ignore[union-attr]
    return child.returncode


def _guard(lifeline: int, run_process: psutil.Process, folder: Path) -> None:
    """Wait for the parent's word or its death, then end the run's processes."""
    parent_lives = os.read(lifeline, 1)
    doomed = [run_process]
    with suppress(psutil.Error):
        doomed = [*run_process.children(recursive=True), run_process]
    for process in doomed:
        if process.pid != os.getpid():
            with suppress(psutil.Error):
                process.kill()
    if not parent_lives:
        shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):  # which reaches processes whose own parents are gone
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _start_guard(folder: Path) -> None:
    """A process where there is fork, as an agent's compiled code can keep a thread from ever running."""
    arguments = os.dup(0), psutil.Process(), folder
    if not hasattr(os, "fork"):
        threading.Thread(target=_guard, args=arguments, daemon=True).start()
    elif os.fork() == 0:
        _guard(*arguments)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # an agent that asks for input fails instead of hanging


def _main(folder: Path, described: dict[str, Any], user: dict[str, Any] | None) -> None:
    from finalphase.benchmark.experiments.runs import Run, own_identity
    from finalphase.benchmark.running.measure import measure
    from finalphase.envs.models import problem_from_dict

    try:
        for name, found in own_identity().items():
            if (wanted := described.pop(name)) != found:
                raise ValueError(
                    f"this run's finalphase has {name} {found}, but the benchmark was planned with {wanted}"
                )
        if user:
            _prepare_for_users_code(folder, described, user)
            check_unchanged(**user)
        measured = measure(Run(**{**described, "problem": problem_from_dict(described["problem"])}), folder)
        if user:
            check_unchanged(**user)
        write_text(folder / "result.json", to_json(measured))
    except Exception as error:
        traceback.print_exc()
        write_text(folder / "error.txt", f"{type(error).__name__}: {error}")


def _prepare_for_users_code(folder: Path, described: dict[str, Any], user: dict[str, Any]) -> None:
    """Let it import the files that were hashed, and count the steps of any environment that it makes."""
    from finalphase.benchmark.running.measure import meter_for

    meter_for(described["track"], described["settings"], folder).install()
    if user["root"]:
        FrozenFinder(Path(user["root"]), folder / "source").install()


if __name__ in ("__main__", "__mp_main__"):
    run_folder = Path(os.environ[_FOLDER_VARIABLE])
    job = json.loads((run_folder / "job.json").read_text())
    if __name__ == "__mp_main__":  # a process that the agent spawned
        _prepare_for_users_code(run_folder, job["run"], job["user"])
    else:
        _start_guard(run_folder)
        _main(run_folder, job["run"], job["user"])
