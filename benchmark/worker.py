"""Each run gets a process of its own, so that a crash or a global seed in one cannot touch another."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from finalphase.support.files import to_json

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Outcome(NamedTuple):
    """The measurements and perhaps an agent file, or else why the run failed and what it printed."""

    measured: dict[str, Any] | None = None
    agent_file: bytes | None = None
    error: str | None = None
    log: str = ""


def run_apart(described: dict[str, Any], source_root: str | None, sources: dict[str, str]) -> Outcome:
    """Do a run in a child process. Given ``sources``, the user's module is written out rather than found."""
    with tempfile.TemporaryDirectory(prefix="finalphase-") as name:
        folder = Path(name)
        if sources:
            source_root = str(folder / "source")
            for relative, text in sources.items():
                file = folder / "source" / relative
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(text.encode("latin-1"))
        (folder / "job.json").write_text(to_json({"run": described, "source_root": source_root}))
        # -P keeps the current folder, and so users' own `envs` or `random.py`, off the import path.
        command = [sys.executable, "-P", "-m", __spec__.name, name]
        with (folder / "log").open("wb") as log:
            child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env={**os.environ, **_ONE_THREAD}
            )
            with child:
                code = child.wait()
        printed = (folder / "log").read_text(errors="replace")[-20_000:]
        if (folder / "result.json").exists():
            agent = folder / "agent.npz"
            measured = json.loads((folder / "result.json").read_text())
            return Outcome(measured, agent.read_bytes() if agent.exists() else None)
        error = folder / "error.txt"
        return Outcome(
            error=error.read_text("utf-8") if error.exists() else f"its process died (exit code {code})", log=printed
        )


def _exit_with_parent(pipe: int) -> None:
    os.read(pipe, 1)  # returns only when the parent's end is closed
    os._exit(1)


def _main(folder: Path) -> None:
    from finalphase.benchmark.measure import measure
    from finalphase.benchmark.runs import Run
    from finalphase.envs import Problem
    from finalphase.support.files import write_text

    threading.Thread(target=_exit_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # an agent that asks for input fails instead of hanging
    job = json.loads((folder / "job.json").read_text())
    described = job["run"]
    if job["source_root"]:
        sys.path.insert(0, job["source_root"])
    try:
        arguments = {name: value for name, value in described.items() if name != "release"}
        run = Run(**{**arguments, "problem": Problem.from_dict(described["problem"])})
        if run.to_dict()["release"] != described["release"]:
            raise ValueError(f"this worker has finalphase {run.to_dict()['release']}, not {described['release']}")
        write_text(folder / "result.json", to_json(measure(run, folder / "agent.npz")))
    except Exception as error:
        traceback.print_exc()
        write_text(folder / "error.txt", f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
