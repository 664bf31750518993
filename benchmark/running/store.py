"""Results on disk: a file for each finished run, and one file of all the runs that a command asked for."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.tracks import MODEL_AWARE
from finalphase.benchmark.running.worker import Outcome
from finalphase.support.files import StrPath, atomic, to_json, write_text

FORMAT = "finalphase-results"
VERSION = 4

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
    """Read ``results.json``, or the file of one run. The list has the finished runs, and its ``failed`` the others."""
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
    """The runs of several files, each once. A run that finished in one file and failed in another has finished."""
    by_key: dict[str, Result] = {}
    for file in files:
        for run in with_failed(read_results(file)):
            if run["key"] not in by_key or not has_failed(run):
                by_key[run["key"]] = run
    return Results(by_key.values())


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
        """The stored result, unless it is missing or damaged."""
        try:
            (result,) = read_results(self.file(run, ".json"))
        except (FileNotFoundError, ValueError):
            return None
        return result if result["key"] == run.key else None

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
        write_results(self.file(run, ".json"), [result_of(run, outcome)])  # last, since it marks the run as done
