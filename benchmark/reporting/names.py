"""What learners and problems are called, and finding a learner by what the user calls it."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK, column_name, is_modified, label
from finalphase.benchmark.running.store import Result, Results, name_of, with_failed
from finalphase.envs.models import problem_from_dict
from finalphase.support.checks import suggestion

# Each built-in learner, by its name and by its label.
BUILT_IN_LEARNERS = {called: agent for agent in AGENTS[MODEL_FREE] for called in (agent, label(MODEL_FREE, agent, {}))}
_LONGEST_LABEL = 100


def unlabelled_name_of(run: Result) -> str:
    """The run's agent with any options."""
    return column_name(run["agent"], run["settings"])


def label_of(run: Result) -> str:
    """What a reader is told that the run's agent is."""
    return run.get("label") or label(run["track"], run["agent"], run["settings"])


def task_of(run: Result) -> str | None:
    """The scorecard's task that a run is of, if any."""
    task: str | None = run["settings"].get("task")
    return task


def options_of(run: Result) -> dict[str, Any]:
    """The keywords that its learner was given."""
    return dict(run["settings"].get("options", {}))


def find_learner(wanted: str, runs: Iterable[Result]) -> str:
    """The name of the learner that is so called: by its name or label, or else without its options or its module."""
    names = list(_learners_called(wanted, runs))
    if len(names) > 1:
        raise ValueError(f"{wanted!r} could be any of {', '.join(map(repr, names))}: give one of those")
    return names[0]


def _learners_called(wanted: str, runs: Iterable[Result]) -> dict[str, Result]:
    """A run of each learner that is so called, by its name. There is at least one."""
    learners = {name_of(run): run for run in runs if run["agent"] != YARDSTICK}
    for called in (name_of, label_of, unlabelled_name_of, itemgetter("agent"), _function_of):
        found = {name: run for name, run in learners.items() if called(run) == wanted}
        if found:
            return found
    if wanted == YARDSTICK:
        raise ValueError("the yardstick is a fixed rule and no learner: the card counts the seeds that beat it")
    labels = [label_of(run) for run in learners.values()]
    hint = suggestion(str(wanted), [*learners, *labels])
    raise ValueError(f"no learner is called {wanted!r}{hint}. There are: {', '.join(map(repr, labels)) or 'none'}")


def with_labels(results: Iterable[Result], labels: Mapping[str, str] | None) -> Results:
    """The runs, with a ``label`` for each learner that ``labels`` names.

    A modified learner is still called so. The points of a sweep keep their options after their learner's label.
    """
    runs = with_failed(results)
    if labels is not None and not isinstance(labels, Mapping):
        raise ValueError(f"labels must be a dict from a learner's name to its label, not {labels!r}")
    chosen = {}
    for wanted, given in (labels or {}).items():
        points = _learners_called(wanted, runs)
        if len(points) > 1 and len({run["agent"] for run in points.values()}) == 1:
            chosen.update({name: column_name(_checked_label(given), run["settings"]) for name, run in points.items()})
        else:
            chosen[find_learner(wanted, runs)] = _checked_label(given)

    learner_shown_as = BUILT_IN_LEARNERS | {label_of(run): name_of(run) for run in runs if name_of(run) not in chosen}
    labelled = []
    for run in runs:
        text = chosen.get(name_of(run))
        if text is None:
            labelled.append(run)
            continue
        if run["track"] == MODEL_FREE and is_modified(run["agent"]) and "modified" not in text.lower():
            text += " (modified)"
        if learner_shown_as.setdefault(text, name_of(run)) != name_of(run):
            raise ValueError(f"{label_of(run)} cannot have the label {text!r}, since another learner is called so")
        labelled.append({**run, "label": text})
    return Results(labelled)


def with_distinct_problem_names(runs: Sequence[Result]) -> list[Result]:
    """The runs, where different problems of one name are told apart, as in "custom (lead_time=0.1)"."""
    fields_by_run = [{} if task_of(run) else problem_from_dict(run["problem"]).to_dict() for run in runs]
    namesakes: dict[str, list[dict[str, object]]] = {}
    for run, fields in zip(runs, fields_by_run, strict=True):
        known = namesakes.setdefault(run["problem_name"], [])
        if fields and fields not in known:
            known.append(fields)

    renamed = []
    for run, fields in zip(runs, fields_by_run, strict=True):
        name = run["problem_name"]
        differences = [
            f"{field}={value}"
            for field, value in fields.items()
            if any(other.get(field) != value for other in namesakes[name])
        ]
        renamed.append({**run, "problem_name": f"{name} ({', '.join(differences)})"} if differences else run)
    return renamed


def _checked_label(text: object) -> str:
    if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST_LABEL or not text.isprintable():
        raise ValueError(f"a label is one line of text, of at most {_LONGEST_LABEL} characters, not {text!r:.120}")
    return text.strip()


def _function_of(run: Result) -> str:
    return str(run["agent"]).rpartition(":")[2]
