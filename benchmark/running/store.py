"""Results on disk: a file for each finished run, and one file of all the runs that a command asked for."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.labels import column_name
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.tracks import MODEL_AWARE
from finalphase.benchmark.experiments.user_code import fingerprint
from finalphase.benchmark.experiments.user_files import UserFolders
from finalphase.benchmark.running.worker import Outcome
from finalphase.support.files import StrPath, atomic, to_json, write_text

FORMAT = "finalphase-results"
VERSION = 5

Result = dict[str, Any]  # one run, as docs/reference/benchmark.md describes it
_REQUIRED = (
    "key",
    "track",
    "problem_name",
    "problem",
    "agent",
    "seed",
    "settings",
    "score",
    "curve",
    "staircase",
    "versions",
)


class Results(list[Result]):
    """The runs that finished. Those that did not are in ``failed``, each with its ``error``.

    They are kept apart, here and in a file, so that a program that knows nothing of failures never meets one.
    """

    def __init__(self, runs: Iterable[Result] = ()) -> None:
        given = with_failed(runs)
        super().__init__(run for run in given if not has_failed(run))
        self.failed = [run for run in given if has_failed(run)]


def has_failed(result: Result) -> bool:
    """Whether this is the record of a failed run."""
    return "error" in result


def with_failed(results: Iterable[Result]) -> list[Result]:
    """The runs in one list, with the failed ones that `Results` holds apart."""
    return [*results, *results.failed] if isinstance(results, Results) else list(results)


def empty_measurement() -> dict[str, Any]:
    """The entries that every result has, before anything is measured."""
    unknown = ("score", "first_order", "staircase", "reference_first_order", "reference_staircase", "steps")
    return {**dict.fromkeys(unknown), "curve": [], "cpu_seconds": 0.0, "versions": {}}


def result_of(run: Run, outcome: Outcome) -> Result:
    """The record of a run, whether it finished or failed."""
    measured = outcome.measured
    if measured is None:
        measured = {**empty_measurement(), "steps": outcome.steps or None, "cpu_seconds": None, "error": outcome.error}
    if run.code is not None and "code" in measured:
        measured = {**measured, "code": {**measured["code"], "parts": run.code.parts}}
    described = json.loads(to_json(run.to_dict()))  # as it is when read back from a file
    return {"key": run.key, **described, **measured}


def write_results(path: StrPath, results: Iterable[Result]) -> None:
    """Write results as JSON, a run on each line."""
    runs = Results(results)
    finished = ",\n".join(map(to_json, runs))
    failed = ",\n".join(map(to_json, runs.failed))
    head = f'"format": "{FORMAT}", "version": {VERSION}'
    write_text(path, f'{{{head}, "runs": [\n{finished}\n], "failed": [\n{failed}\n]}}\n')


def read_results(path: StrPath) -> Results:
    """Read ``results.json``, or the file of one run. The list has the finished runs, and its ``failed`` the others.

    Args:
        path: a results file of this or an earlier release.
    """
    try:
        stored = json.loads(Path(path).read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] in range(1, VERSION + 1):
            return Results(_runs_in(stored))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged or is not a finalphase results file: {error}") from None
    raise ValueError(
        f"{path} has format version {stored['version']!r}, and this release reads up to {VERSION}: upgrade"
    )


def _runs_in(stored: dict[str, Any]) -> list[Result]:
    """The runs of a file of any version, as the present version has them."""
    runs = list(stored["runs"])
    if stored["version"] >= 4:
        runs += stored["failed"]
    for run in runs:
        if stored["version"] == 1:
            run["track"] = MODEL_AWARE
        for name in _REQUIRED:
            if name not in run:
                raise ValueError(f"a run has no {name}")
    return runs


def join_results(files: Iterable[StrPath]) -> Results:
    """The runs of several files, each once. A run that finished in one file and failed in another has finished.

    Two versions of a user's code are never joined under one name.

    Args:
        files: the paths of results files.
    """
    cure = "Report each on its own, or run the two versions under different names"
    runs: list[Result] = []
    sources_so_far: dict[tuple[str, str], set[str | None]] = {}
    for file in files:
        in_file = with_failed(read_results(file))
        sources: dict[tuple[str, str], set[str | None]] = {}
        for run in in_file:
            sources.setdefault((run["track"], _name_of(run)), set()).add(run["settings"].get("source"))
        for learner, own in sources.items():
            if sources_so_far.setdefault(learner, own) != own:
                raise ValueError(
                    f"{learner[1]} has different settings in {file} than in an earlier file, as after a change to its "
                    f"code or its data. {cure}"
                )
        runs += in_file
    check_same_files(runs, cure)

    by_key: dict[tuple[str, str], Result] = {}
    for run in runs:
        key = (run["key"], _name_of(run))
        if key not in by_key or not has_failed(run):
            by_key[key] = run
    return Results(by_key.values())


def check_same_files(runs: Iterable[Result], cure: str) -> None:
    """Runs of one learner may load different files, but never two versions of one. ``cure`` ends the error's text."""
    first_seen: dict[tuple[str, str, str], str] = {}
    for run in runs:
        learner = _name_of(run)
        for name, digest in _files_of(run).items():
            if first_seen.setdefault((learner, run["settings"]["source"], name), digest) != digest:
                raise ValueError(f"the runs of {learner} loaded two versions of {name}. {cure}")


def changed_files(run: Run, stored: Result) -> list[str]:
    """The user's files that a stored run loaded, and that this run would not find as they were."""
    return [] if run.code is None else UserFolders(run.code.import_path).changed(_files_of(stored))


def _files_of(result: Result) -> dict[str, str]:
    files: dict[str, str] = result.get("code", {}).get("files", {})
    return files


def _name_of(result: Result) -> str:
    return result.get("label") or column_name(result["agent"], result["settings"])


def check_one_track(tracks: Iterable[str], folder: StrPath) -> None:
    """The tracks follow different rules, so their results never share a report, nor replace each other's."""
    given = set(tracks)
    if len(given) > 1:
        raise ValueError("these results are from both tracks, model-aware and model-free: report each on its own")
    present = set()
    with suppress(OSError, ValueError):
        present = {run["track"] for run in with_failed(read_results(Path(folder) / "results.json"))}
    others = present - given
    if given and others:
        raise ValueError(f"{folder} holds results of the {others.pop()} track: choose another --out")


class RunStore:
    """Finished runs, each under a hash of all its settings, so that other settings never find them."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder) / "runs"

    def file(self, run: Run, suffix: str) -> Path:
        """Where the run's result (.json), agent (.npz) or output (.log) goes."""
        return self.folder / f"{run.key}{suffix}"

    def get(self, run: Run) -> Result | None:
        """The stored result, unless it is missing or damaged, or the user's files that it loaded have changed."""
        latest = _read_one(self.file(run, ".json"), run)
        if latest is None or not changed_files(run, latest):
            return latest
        earlier = (_read_one(file, run) for file in sorted(self.folder.glob(f"{run.key}-*.json")))
        return next((result for result in earlier if result and not changed_files(run, result)), None)

    def start_log(self, run: Run) -> Path:
        """Begin the run's log with its name, in the place of any earlier attempt's."""
        write_text(self.file(run, ".log"), f"{run}\n\n")
        return self.file(run, ".log")

    def put(self, run: Run, outcome: Outcome) -> None:
        """Store what a run gave. A failed run leaves only its log, so the next benchmark tries it again."""
        with self.file(run, ".log").open("a", encoding="utf-8") as log:
            log.write(outcome.log)
            if outcome.measured is None:
                log.write(f"\nThe run failed: {outcome.error}\n")
                return
            if "warning" in outcome.measured:
                log.write(f"\nWarning: {outcome.measured['warning']}\n")
        if outcome.agent_file is not None:
            with atomic(self.file(run, ".npz")) as stream:
                stream.write(outcome.agent_file)
        result = result_of(run, outcome)
        replaced = _read_one(self.file(run, ".json"), run)
        if replaced is not None and _files_of(replaced) != _files_of(result):  # kept, in case the edit is undone
            write_results(self.file(run, f"-{fingerprint(_files_of(replaced))}.json"), [replaced])
        write_results(self.file(run, ".json"), [result])  # last, since it marks the run as done


def _read_one(file: Path, run: Run) -> Result | None:
    try:
        (result,) = read_results(file)
    except (FileNotFoundError, ValueError):
        return None
    return result if result["key"] == run.key else None
