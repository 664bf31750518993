"""The results file: writing it, reading every version of it, and joining several."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from finalphase.benchmark.experiments.tracks import MODEL_AWARE, column_name
from finalphase.support.files import StrPath, to_json, write_text

FORMAT = "finalphase-results"
VERSION = 6

CARD_FOLDER = "finalphase-card"
RESULTS_FILE = "results.json"
REPORT_FILES = (RESULTS_FILE, "results.csv", "report.html")
CARD_FILES = ("card.csv", "card.tex", "card.pdf", "curves.csv", "curves.pdf", "sweep.pdf")

Result = dict[str, Any]  # one run, as docs/reference/benchmark.md describes it
_WHAT_WAS_RUN = ("track", "problem_name", "problem", "agent", "seed", "settings")
_REQUIRED = ("key", *_WHAT_WAS_RUN, "score", "curve", "staircase", "versions")
_TWO_VERSIONS = "Report each on its own, or give each version a --label of its own"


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


def name_of(result: Result) -> str:
    """The learner's label, or else its name with its options. Runs with one name are seeds of one experiment."""
    return result.get("label") or column_name(result["agent"], result["settings"])


def files_of(result: Result) -> dict[str, str | None]:
    """The hash of each file of the user's that a run read, by its name."""
    files: dict[str, str | None] = result.get("code", {}).get("files", {})
    return files


def empty_measurement() -> dict[str, Any]:
    """The entries that every result has, before anything is measured."""
    unknown = ("score", "first_order", "staircase", "reference_first_order", "reference_staircase", "steps")
    return {**dict.fromkeys(unknown), "curve": [], "cpu_seconds": 0.0, "versions": {}}


def write_results(path: StrPath, results: Iterable[Result]) -> None:
    """Write results as JSON, a run on each line. Folders are named from the file's own, so that both can move."""
    here = Path(path).parent.resolve()
    runs = Results(_with_relative_folder(run, here) for run in with_failed(results))
    finished = ",\n".join(map(to_json, runs))
    failed = ",\n".join(map(to_json, runs.failed))
    head = f'"format": "{FORMAT}", "version": {VERSION}'
    write_text(path, f'{{{head}, "runs": [\n{finished}\n], "failed": [\n{failed}\n]}}\n')


def _with_relative_folder(run: Result, here: Path) -> Result:
    if not run.get("folder") or Path(run["folder"]).drive != here.drive:
        return run
    return {**run, "folder": Path(os.path.relpath(run["folder"], here)).as_posix()}


def read_results(path: StrPath) -> Results:
    """Read stored results. The list has the finished runs, and its ``failed`` the others.

    Args:
        path: a results file of this or an earlier release, or a folder with a ``results.json``.
    """
    file = Path(path, RESULTS_FILE) if Path(path).is_dir() else Path(path)
    if Path(path).is_dir() and not file.exists():
        raise FileNotFoundError(
            f"{path} has no {RESULTS_FILE}: name the --out folder of a command that has ended, or finish that command "
            "with --resume"
        )
    try:
        stored = json.loads(file.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] in range(1, VERSION + 1):
            return Results(_runs_in(stored, file.parent.resolve()))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{file} is damaged or is not a finalphase results file: {error}") from None
    raise ValueError(
        f"{file} has format version {stored['version']!r}, and this release reads up to {VERSION}: upgrade"
    )


def _runs_in(stored: dict[str, Any], here: Path) -> list[Result]:
    runs = [*stored["runs"], *stored.get("failed", ())]
    for run in runs:
        if stored["version"] < VERSION:
            _migrate(run)
        for name in _REQUIRED:
            if name not in run:
                raise ValueError(f"a run has no {name}")
        if run.get("folder"):
            run["folder"] = os.path.normpath(here / run["folder"])
    return runs


def _migrate(run: Result) -> None:
    """Bring a run of an earlier format up to date. No other code knows what those releases did."""
    run.setdefault("track", MODEL_AWARE)

    # Release 0.3 took any error before the first step for a refusal of the spaces.
    refusals = ("NotImplementedError", "AssertionError: The algorithm only supports")
    if run.get("release", "").startswith("0.3.") and not run.get("unsupported", refusals[0]).startswith(refusals):
        run["error"] = run.pop("unsupported")

    # Until release 0.4, all seeds were scored on the same episodes, so their spread leaves out the score's error.
    score = run["score"]
    if score and score["method"] != "exact":
        is_range_without_interval = score["reference_cost"] is None and not score.get("gap_interval")
        if is_range_without_interval or (run["seed"] and score.get("seed") == 0):
            run["shared_episodes"] = True


def join_results(files: Iterable[StrPath]) -> Results:
    """The runs of several results, each once. A run that finished in one and failed in another has finished.

    Two scores for one learner, task and seed are refused, and so are two versions of a learner's code.

    Args:
        files: results files, or folders with a ``results.json``.
    """
    experiments: dict[str, dict[int, Result]] = {}
    sources: dict[tuple[str, str], set[str | None]] = {}
    parts: list[Results] = []
    for file in [files] if isinstance(files, str | os.PathLike) else files:
        parts.append(read_results(file))
        runs = with_failed(parts[-1])
        _check_same_source(runs, sources, file)
        for run in runs:
            seeds = experiments.setdefault(_experiment_of(run), {})
            seed = run["seed"] or 0
            if seed not in seeds or has_failed(seeds[seed]):
                seeds[seed] = run
            elif not has_failed(run) and _gap_of(run) != _gap_of(seeds[seed]):
                raise ValueError(
                    f"{name_of(run)} on {run['problem_name']}, seed {seed}, has another score in {file} than in the "
                    f"results before it. {_TWO_VERSIONS}"
                )
    check_same_files(run for part in parts for run in with_failed(part))
    in_order = (experiments[name] for name in dict.fromkeys([*_planned_order(parts), *experiments]))
    return Results(seeds[seed] for seeds in in_order for seed in sorted(seeds))


def _planned_order(parts: list[Results]) -> list[str]:
    """The experiments that have a finished run. A file keeps no place for a failed run, so a later file must tell."""
    order: list[str] = []
    failed: set[str] = set()
    for part in parts:
        own = list(dict.fromkeys(map(_experiment_of, part)))
        placed = set(order)
        for place, name in enumerate(own):
            if name not in placed:
                following = [later for later in own[place:] if later in placed] if name in failed else []
                order.insert(order.index(following[0]) if following else len(order), name)
        failed.update(map(_experiment_of, part.failed))
    return order


def _experiment_of(run: Result) -> str:
    """All that was asked of a run, apart from its seed."""
    asked = {name: run[name] for name in _WHAT_WAS_RUN if name != "seed"}
    return json.dumps([name_of(run), asked], sort_keys=True)


def _gap_of(run: Result) -> tuple[float | None, float] | None:
    """With the difference in cost, since a problem whose optimum costs nothing has no gap."""
    return (run["score"]["gap"], run["score"]["difference"]) if run["score"] else None


def _check_same_source(runs: list[Result], known: dict[tuple[str, str], set[str | None]], file: StrPath) -> None:
    """Compare each learner's source in one file with what is ``known`` from earlier files, and add it to that."""
    sources: dict[tuple[str, str], set[str | None]] = {}
    for run in runs:
        sources.setdefault((run["track"], name_of(run)), set()).add(run["settings"].get("source"))
    for learner, own in sources.items():
        if known.setdefault(learner, own) != own:
            raise ValueError(f"{learner[1]} has different code in {file} than in an earlier file. {_TWO_VERSIONS}")


def check_same_files(runs: Iterable[Result]) -> None:
    """Runs of one learner may read different files, but never two versions of one."""
    first_seen: dict[tuple[str, str], str | None] = {}
    for run in runs:
        for name, digest in files_of(run).items():
            if first_seen.setdefault((name_of(run), name), digest) != digest:
                raise ValueError(f"the runs of {name_of(run)} loaded two versions of {name}. {_TWO_VERSIONS}")


def check_report_folder(folder: StrPath, tracks: Iterable[str]) -> None:
    """Refuse a folder in which a report of these tracks would replace the user's own files, or the other track's."""
    given = set(tracks)
    if len(given) > 1:
        raise ValueError("these results are from both tracks, model-aware and model-free: report each on its own")
    # This order matters while another command writes its report, which begins with the results.
    present = [name for name in (*REPORT_FILES, *CARD_FILES) if Path(folder, name).is_file()]
    if not present:
        return
    if not Path(folder, RESULTS_FILE).exists():
        raise ValueError(
            f"a report would replace {Path(folder, present[0])}, which is not part of an earlier one: "
            "choose another --out, or move that file"
        )
    try:
        others = {run["track"] for run in with_failed(read_results(folder))} - given
    except ValueError as error:
        raise ValueError(f"{error}. A report would replace it: choose another --out, or move that file") from None
    if given and others:
        raise ValueError(f"{folder} holds results of the {others.pop()} track: choose another --out")
