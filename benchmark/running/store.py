"""Results on disk: a file for each finished run, and one file of all the runs that a command asked for."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.tracks import MODEL_AWARE
from finalphase.benchmark.running.worker import Outcome
from finalphase.support.files import StrPath, atomic, to_json, write_text

FORMAT, VERSION = "finalphase-results", 3
Result = dict[str, Any]
_REQUIRED = {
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
}


def write_results(path: StrPath, results: Sequence[Result]) -> None:
    """Write results as JSON, a run on each line."""
    lines = ",\n".join(to_json(result) for result in results)
    write_text(path, f'{{"format": "{FORMAT}", "version": {VERSION}, "runs": [\n{lines}\n]}}\n')


def read_results(path: StrPath) -> list[Result]:
    """Read ``results.json``, or the file of one run."""
    try:
        stored = json.loads(Path(path).read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] in range(1, VERSION + 1):
            for result in stored["runs"]:
                if stored["version"] == 1:
                    result["track"] = MODEL_AWARE
                if missing := _REQUIRED - set(result):
                    raise ValueError(f"a run has no {min(missing)}")
            return list(stored["runs"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged or is not a finalphase results file: {error}") from None
    raise ValueError(
        f"{path} has format version {stored['version']!r}, and this release reads up to {VERSION}: upgrade"
    )


def check_one_track(tracks: Iterable[str], folder: StrPath) -> None:
    """The tracks follow different rules, so their results never share a report, nor replace each other's."""
    if len(given := set(tracks)) > 1:
        raise ValueError("these results are from both tracks, model-aware and model-free: report each on its own")
    there = set()
    with suppress(OSError, ValueError):
        there = {result["track"] for result in read_results(Path(folder) / "results.json")}
    if given and (other := there - given):
        raise ValueError(f"{folder} holds results of the {other.pop()} track: choose another --out")


class RunStore:
    """Finished runs, each under a hash of all its settings, so that other settings never find them."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder) / "runs"

    def file(self, run: Run, suffix: str) -> Path:
        """Where the run's result (.json), agent (.npz) or failure (.log) goes."""
        return self.folder / f"{run.key}{suffix}"

    def get(self, run: Run) -> Result | None:
        """The stored result, unless it is missing or damaged."""
        try:
            (result,) = read_results(self.file(run, ".json"))
        except (FileNotFoundError, ValueError):
            return None
        return result if result["key"] == run.key else None

    def put(self, run: Run, outcome: Outcome) -> None:
        """Store what a run gave. The result goes last, since it marks the run as done."""
        if outcome.measured is None:
            write_text(self.file(run, ".log"), f"{run}: {outcome.error}\n\n{outcome.log}")
            return
        if outcome.agent_file is not None:
            with atomic(self.file(run, ".npz")) as stream:
                stream.write(outcome.agent_file)
        write_results(self.file(run, ".json"), [{"key": run.key, **run.to_dict(), **outcome.measured}])
        self.file(run, ".log").unlink(missing_ok=True)
