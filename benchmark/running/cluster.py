"""Doing runs on a Dask cluster, whose workers need no disk in common with this machine."""

import os
import pickle
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from finalphase.benchmark.experiments.runs import Run, own_identity
from finalphase.benchmark.experiments.user_code import UserCode, UserFolders, check_size, is_users
from finalphase.benchmark.running.processes import Processes
from finalphase.benchmark.running.sending import SentFunction
from finalphase.benchmark.running.worker import Job, Outcome, cause_of

MAX_RETURNED_BYTES = 100 * 2**20  # of one run's folder
_MOST_LOG_BYTES = 10 * 2**20
_CONNECT_SECONDS = 10


class Returned(NamedTuple):
    """What comes back from a worker: the outcome, the end of the log, and the files of the run's folder by name."""

    outcome: Outcome
    log: bytes = b""
    files: Mapping[str, bytes] = {}

    def write_files(self, job: Job) -> None:
        """Put the files and the log where a run on this machine has them."""
        _write_files(job.run_folder, self.files)
        with job.log.open("ab") as log:
            log.write(self.log)


def run_on_cluster(
    runs: Sequence[Run], functions: Mapping[UserCode | None, SentFunction], scheduler: str
) -> Iterator[tuple[Run, Returned]]:
    """Each run as it ends. A run whose worker dies is done again on another."""
    with _client_of(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            warnings.warn("the cluster has no workers yet: waiting for one", stacklevel=2)
        # Each agent's files and function are sent once, however many runs use them.
        # All goes as bytes, since Dask would search a tuple or a dataclass for tasks, and make it anew.
        sent = {
            code: client.submit(bytes, pickle.dumps((_files_to_send(code), functions.get(code))), pure=False)
            for code in {run.code for run in runs}
        }
        run_of = {}
        for run in runs:
            planned = pickle.dumps((run.with_function(None), own_identity()))
            run_of[client.submit(_on_worker, planned, sent[run.code], pure=False)] = run
        for future in as_completed(run_of, loop=client.loop):
            try:
                returned = future.result()
            except Exception as error:  # the cluster gave up on this run
                returned = Returned(Outcome(error=cause_of(error)))
            future.release()
            yield run_of[future], returned


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        file = folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)


def _client_of(scheduler: str) -> Any:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host_port
    except ModuleNotFoundError:
        raise ModuleNotFoundError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        get_address_host_port(scheduler)  # a client with a malformed address hangs as it closes
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _files_to_send(code: UserCode | None) -> dict[str, bytes]:
    """The Python source that a run could import, and the data that the user named. Nothing else leaves this machine."""
    if code is None:
        return {}
    files = {name: Path(name) for name in code.data}
    for folder in UserFolders(code.import_path).folders:
        files = {file.relative_to(folder).as_posix(): file for file in _source_below(folder)} | files
    check_size("the source in your folders, with the data,", sum(file.stat().st_size for file in files.values()))
    return {name: file.read_bytes() for name, file in files.items()}


def _source_below(root: Path) -> Iterator[Path]:
    for name, subfolders, files in os.walk(root):
        folder = Path(name)
        subfolders[:] = [child for child in subfolders if child.isidentifier() and is_users(folder / child)]
        for link in (folder / child for child in subfolders if (folder / child).is_symlink()):  # os.walk skips them
            if os.path.isfile(link / "__init__.py"):
                yield from link.rglob("*.py")
        yield from (folder / file for file in files if file.endswith(".py") and (folder / file).is_file())


def _on_worker(planned: bytes, sent: bytes) -> Returned:
    run, identity = pickle.loads(planned)
    sent_files, function = pickle.loads(sent)
    with (
        tempfile.TemporaryDirectory(prefix="finalphase-", ignore_cleanup_errors=True) as name,
        Processes() as processes,
    ):
        source, run_folder, log = Path(name, "source"), Path(name, "run"), Path(name, "log")
        run_folder.mkdir()
        log.touch()
        _write_files(source, sent_files)
        home = Path.cwd()
        if run.code is not None:
            home = source if run.code.data else home
            run = replace(run, code=replace(run.code, import_path=[str(source)]))
        outcome = processes.start(Job(run, run_folder, log, function, home, identity)).outcome()
        files, left_behind = _smallest_files(run_folder)
        printed = log.read_bytes()[-_MOST_LOG_BYTES:]
    if left_behind:
        warning = f"{', '.join(left_behind)} did not come back: a run may send {MAX_RETURNED_BYTES // 2**20} MB"
        printed += f"\n{warning}\n".encode(errors="replace")
        if outcome.measured is not None:
            outcome.measured["warning"] = ". Also, ".join(filter(None, [outcome.measured.get("warning"), warning]))
    return Returned(outcome, printed, files)


def _smallest_files(folder: Path) -> tuple[dict[str, bytes], list[str]]:
    """As many of a folder's files as may come back, and the names of the others."""
    files = {}
    left_behind = []
    size = 0
    for file in sorted(filter(Path.is_file, folder.rglob("*")), key=os.path.getsize):
        size += os.path.getsize(file)
        name = file.relative_to(folder).as_posix()
        if size <= MAX_RETURNED_BYTES:
            files[name] = file.read_bytes()
        else:
            left_behind.append(name)
    return files, left_behind
