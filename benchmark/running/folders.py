"""A run is a folder: ``runs/TIME/LEARNER/TASK/seed-N``, with a TIME for each command."""

import itertools
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from finalphase.benchmark.experiments.runs import Run, own_identity
from finalphase.benchmark.experiments.tracks import SCRIPT, label
from finalphase.benchmark.experiments.user_code import UserFolders, fingerprint
from finalphase.benchmark.running.store import (
    RESULTS_FILE,
    Result,
    files_of,
    has_failed,
    read_results,
    with_failed,
    write_results,
)
from finalphase.benchmark.running.versions import are_installed
from finalphase.benchmark.running.worker import Job
from finalphase.support.files import StrPath, check_writable, write_text

RESULT_FILE = "result.json"
LOG_FILE = "output.log"

_COMMAND = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d(_\d+)?")
_LONGEST_NAME = 100


class RunFolders:
    """The folders of one command's runs. Nothing is written until `open` is called.

    Args:
        out: the command's folder for its report.
        runs: all that it has planned.
        resume: whether to go on in the folder of an earlier command.

    Attributes:
        kept: the stored results that need no new run, by key.
        resumable: how many more there would be with ``resume``.
    """

    def __init__(self, out: StrPath, runs: Sequence[Run], resume: bool) -> None:
        self._root = Path(out, "runs").resolve()
        check_writable(Path(out, "runs", RESULTS_FILE))
        self._runs = runs
        self._homes: dict[str, Path] = {}  # the command's folder in which each learner goes on
        self.kept: dict[str, Result] = {}
        self.resumable = 0

        commands = [folder for folder in self._root.glob("*") if _COMMAND.fullmatch(folder.name)]
        commands.sort(key=_age_order, reverse=True)  # the newest first
        learners: dict[str, list[Run]] = {}
        for run in runs:
            learners.setdefault(_learner_of(run.to_dict()), []).append(run)
        only_built_in = not any(run.code for run in runs)
        for learner, own_runs in learners.items():
            newest, stored = _newest_with(learner, own_runs, commands)
            is_built_in = own_runs[0].code is None
            if is_built_in:
                self.kept.update(_reusable(own_runs, commands))
            elif resume:
                _refuse_if_changed(stored, own_runs[0])
                self.kept.update(_planned_among(stored, own_runs))
            elif not _change_since(stored, own_runs[0]):
                self.resumable += len(_planned_among(stored, own_runs))
            if resume and newest and (only_built_in or not is_built_in):
                self._homes[learner] = newest

    def open(self) -> Path:
        """The command's own folder: the newest one that it resumes, or else a new one."""
        self._own = max(self._homes.values(), key=_age_order) if self._homes else new_command_folder(self._root)
        return self._own

    @contextmanager
    def claim(self, run: Run) -> Iterator[Job]:
        """The run with an empty folder, and its log. That lies beside the folder until the run has ended."""
        parent = self._home_of(run) / _learner_folder(run) / _file_name(run.problem_name)
        parent.mkdir(parents=True, exist_ok=True)
        with _first_free(parent, f"seed-{run.seed or 0}") as folder:
            log = folder.with_suffix(".log")
            if folder.exists():  # an earlier attempt failed, or was killed
                _move_in(log, folder)
                folder.rename(
                    next(path for path in _numbered(parent, f"{folder.name}-unfinished") if not path.exists())
                )
            folder.mkdir()
            write_text(log, f"{run}\n\n")
            try:
                yield Job(run, folder, log)
            finally:
                _move_in(log, folder)

    def write_results(self, results: Mapping[str, Result]) -> None:
        """Give each folder that the command used a results file, with these results by key and all that it had."""
        for home in {self._own, *self._homes.values()}:
            with FileLock(home / ".lock"):
                own = {
                    run.key: results[run.key] for run in self._runs if run.key in results and self._home_of(run) == home
                }
                # Another command may have resumed in this folder meanwhile, even if it is new.
                for result in [*_results_in(home / RESULTS_FILE), *_finished_in(home, "*")]:
                    if result["key"] not in own or (has_failed(own[result["key"]]) and not has_failed(result)):
                        own[result["key"]] = result
                write_results(home / RESULTS_FILE, own.values())

    def _home_of(self, run: Run) -> Path:
        return self._homes.get(_learner_of(run.to_dict()), self._own)


def new_command_folder(root: Path) -> Path:
    """Make a folder that is named after this second, and that no other command has."""
    root.mkdir(parents=True, exist_ok=True)
    for folder in _numbered(root, time.strftime("%Y-%m-%d_%H-%M-%S")):
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _age_order(command: Path) -> list[int]:
    """The numbers in the name of a command's folder: its date, its time and any count."""
    return [int(number) for number in re.findall(r"\d+", command.name)]


def _learner_of(run: Mapping[str, Any]) -> str:
    """The same for a learner's runs, planned or stored, with one budget, one set of options and one practice flag."""
    settings = run["settings"]
    return repr([run["track"], run["agent"], *(settings.get(name) for name in ("steps", "options", "practice"))])


def _newest_with(learner: str, runs: Sequence[Run], commands: Sequence[Path]) -> tuple[Path | None, list[Result]]:
    """The newest command that finished a run of a learner, and those runs."""
    planned = {run.problem_name: run.to_dict() for run in runs}
    for command in commands:
        stored = [
            result for result in _finished_in(command, _learner_folder(runs[0])) if _learner_of(result) == learner
        ]
        if stored and all(_same_terms(result, planned.get(result["problem_name"], result)) for result in stored):
            return command, stored
    return None, []


def _same_terms(stored: Mapping[str, Any], planned: Mapping[str, Any]) -> bool:
    """Whether two runs on problems of one name could share a table: other modes, say, make another experiment."""
    terms = [
        fingerprint([run["problem"], run["episodes"], {**run["settings"], "source": None}]) for run in (stored, planned)
    ]
    return terms[0] == terms[1]


def _reusable(runs: Sequence[Run], commands: Sequence[Path]) -> dict[str, Result]:
    """The results that any command has of these runs of a built-in agent. A key covers our build."""
    stored = (result for command in commands[::-1] for result in _finished_in(command, _learner_folder(runs[0])))
    still_valid = (result for result in stored if are_installed(result["versions"]))
    return _planned_among(still_valid, runs)


def _planned_among(stored: Iterable[Result], runs: Sequence[Run]) -> dict[str, Result]:
    """Those stored results that are of these runs, by key."""
    wanted = {run.key for run in runs}
    return {result["key"]: result for result in stored if result["key"] in wanted}


def _refuse_if_changed(stored: Sequence[Result], run: Run) -> None:
    """A user's learner cannot be resumed once something is different."""
    change = _change_since(stored, run)
    if change:
        raise ValueError(
            f"cannot resume {label(run.track, run.agent, run.settings)}, since {change} changed after its runs in "
            f"{Path(stored[0]['folder']).parents[2]}. Undo that, or leave out --resume to start anew"
        )


def _change_since(stored: Sequence[Result], run: Run) -> str | None:
    """What is known to be different for this run than it was for the stored ones of its learner."""
    assert run.code is not None
    for name, digest in sorted({file for result in stored for file in files_of(result).items()}, key=str):
        if UserFolders(run.code.import_path).has_changed(name, digest):
            return name
    if any(result["settings"]["source"] != run.code.source for result in stored):
        return "its code or its --data"
    if any(result[name] != own for result in stored for name, own in own_identity().items()):
        return "finalphase itself"
    return None


def _finished_in(command: Path, learner_folder: str) -> Iterator[Result]:
    for file in sorted(command.glob(f"{learner_folder}/*/*/{RESULT_FILE}")):
        yield from (result for result in _results_in(file) if not has_failed(result))


def _results_in(file: Path) -> list[Result]:
    """A file that is missing or damaged holds none."""
    try:
        return with_failed(read_results(file))
    except (FileNotFoundError, ValueError):
        return []


@contextmanager
def _first_free(parent: Path, name: str) -> Iterator[Path]:
    """Hold the first folder of this name that has no finished run, and in which no other command is at work."""
    for folder in _numbered(parent, name):
        lock = FileLock(folder.with_suffix(".lock"), blocking=False)
        try:
            lock.acquire()
        except Timeout:
            continue
        try:
            if all(map(has_failed, _results_in(folder / RESULT_FILE))):
                yield folder
                return
        finally:
            lock.release()
            with suppress(OSError):
                folder.with_suffix(".lock").unlink()


def _numbered(parent: Path, name: str) -> Iterator[Path]:
    yield parent / name
    yield from (parent / f"{name}_{number}" for number in itertools.count(2))


def _move_in(log: Path, folder: Path) -> None:
    if log.exists():
        folder.mkdir(exist_ok=True)  # the learner may have removed it
        keep_learners_own(folder / LOG_FILE)
        log.rename(folder / LOG_FILE)


def keep_learners_own(file: Path) -> None:
    """A learner may have saved something under a name that we need."""
    if file.exists():
        file.rename(file.with_name(f"learner-{file.name}"))


def _learner_folder(run: Run) -> str:
    name = run.agent.removeprefix(SCRIPT).replace(":", ".").replace(" #", "-")
    return _file_name(",".join([name, *(f"{option}={value}" for option, value in run.options.items())]))


def _file_name(text: str) -> str:
    """A name that every system takes. If that is not the text itself, a hash keeps it apart from others."""
    name = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", text).strip("._")[:_LONGEST_NAME]
    return name if name == text and name else f"{name}-{fingerprint(text)[:6]}"
