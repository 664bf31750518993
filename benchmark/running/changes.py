"""Telling the user why stored runs are done again, and which of a script's settings reach no run."""

import sys
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from finalphase.benchmark.experiments.labels import label
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.user_code import fingerprint
from finalphase.benchmark.experiments.value_hashes import module_values
from finalphase.benchmark.running.store import Result, RunStore, changed_files, read_results

_MOST_NAMES = 5
_ASKED_FOR = ("track", "problem_name", "problem", "agent", "seed", "episodes")


def warn_of_changes(missing: Sequence[Run], store: RunStore) -> None:
    """For runs that are stored only as other code did them, say what has changed since."""
    latest: dict[str, Result] = {}
    for file in sorted(store.folder.glob("*.json"), key=lambda file: file.stat().st_mtime):
        with suppress(OSError, ValueError, KeyError):
            (stored,) = read_results(file)
            latest[_without_code(stored)] = stored

    counts: Counter[tuple[str, str]] = Counter()
    for run in missing:
        like = latest.get(_without_code(run.to_dict()))
        if like is not None:
            counts[label(run.track, run.agent, run.settings), _listed(_changes(run, like))] += 1
    for (learner, changes), count in counts.items():
        runs = "1 stored run" if count == 1 else f"{count:,} stored runs"
        _warn(f"{runs} of {learner} cannot be reused, since {changes} changed")


def _without_code(run: Mapping[str, Any]) -> str:
    """A hash of what was asked for, whatever code was to do it."""
    settings = {name: value for name, value in run["settings"].items() if name != "source"}
    return fingerprint([settings, *(run[name] for name in _ASKED_FOR)])


def _changes(run: Run, stored: Result) -> list[str]:
    planned = run.to_dict()
    changes = []
    if any(stored.get(name) != planned[name] for name in ("release", "build")):
        changes.append("finalphase itself")
    if run.code is not None and "code" in stored:
        changes += changed_files(run, stored)
        changes += _differing(stored["code"]["parts"], run.code.parts)
    return list(dict.fromkeys(changes)) or ["the function or something that it holds"]


class UnsentValues:
    """Warns of the values in the user's modules that this process has changed, as a run imports its modules afresh."""

    def __init__(self) -> None:
        self._checked: set[str] = set()

    def check(self, result: Result) -> None:
        """Compare with the values that a run began with. Each module is checked once."""
        for name, in_run in result.get("code", {}).get("values", {}).items():
            module = sys.modules.get(name)
            if module is None or name in self._checked:
                continue
            self._checked.add(name)
            differing = [f"{name}.{value}" for value in _differing(module_values(module), in_run)]
            if differing:
                _warn(
                    f"the runs do not use this process's {_listed(differing)}: each imports {name} afresh, and gets "
                    "the values in its file. To vary a value, pass it as an option or with functools.partial"
                )


def _warn(text: str) -> None:
    """At each step of a sweep: `warnings.warn` would show one text only once."""
    warnings.warn_explicit(text, UserWarning, "finalphase", 0)


def _differing(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def _listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
