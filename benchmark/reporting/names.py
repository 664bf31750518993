"""Finding a learner by what the user calls it, and naming learners and problems for display."""

from collections.abc import Iterable, Mapping, Sequence

from finalphase.benchmark.experiments.labels import is_modified, label
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.summary import label_of, name_of, task_of
from finalphase.benchmark.running.store import Result, Results, with_failed
from finalphase.envs.models import problem_from_dict
from finalphase.support.checks import suggestion

# Each built-in learner, by its name and by its label.
BUILT_IN_LEARNERS = {called: agent for agent in AGENTS[MODEL_FREE] for called in (agent, label(MODEL_FREE, agent, {}))}
_LONGEST_LABEL = 100


def find_learner(wanted: str, runs: Iterable[Result]) -> str:
    """The name of the learner that is so called: by its name or label, or else without its options or its module."""
    learners = {name_of(run): run for run in runs if run["agent"] != YARDSTICK}
    for called in (name_of, label_of, _unlabelled_name_of, _agent_of, _function_of):
        found = [name for name, run in learners.items() if called(run) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"{wanted!r} could be any of {', '.join(map(repr, found))}: give one of those")
    if wanted == YARDSTICK:
        raise ValueError("the yardstick is a fixed rule and no learner: the card counts the seeds that beat it")
    labels = [label_of(run) for run in learners.values()]
    hint = suggestion(str(wanted), [*learners, *labels])
    raise ValueError(f"no learner is called {wanted!r}{hint}. There are: {', '.join(map(repr, labels)) or 'none'}")


def with_labels(results: Iterable[Result], labels: Mapping[str, str] | None) -> Results:
    """The runs, with a ``label`` for each learner that ``labels`` names. A modified learner is still called so."""
    runs = with_failed(results)
    if labels is not None and not isinstance(labels, Mapping):
        raise ValueError(f"labels must be a dict from a learner's name to its label, not {labels!r}")
    chosen = {find_learner(learner, runs): _checked_label(text) for learner, text in (labels or {}).items()}

    learner_shown_as = BUILT_IN_LEARNERS | {label_of(run): name_of(run) for run in runs if name_of(run) not in chosen}
    labelled = []
    for run in runs:
        text = chosen.get(name_of(run))
        if text is None:
            labelled.append(run)
            continue
        if run.get("track") == MODEL_FREE and is_modified(run["agent"]) and "modified" not in text.lower():
            text += " (modified)"
        if learner_shown_as.setdefault(text, name_of(run)) != name_of(run):
            raise ValueError(f"{label_of(run)} cannot have the label {text!r}, since another learner is called so")
        labelled.append({**run, "label": text})
    return Results(labelled)


def with_distinct_problem_names(runs: Sequence[Result]) -> list[Result]:
    """The runs, where different problems of one name are told apart, as in "custom (lead_time=0.1)"."""
    problems = [problem_from_dict(run["problem"]) for run in runs]
    namesakes: dict[str, list[dict[str, object]]] = {}
    for run, problem in zip(runs, problems, strict=True):
        known = namesakes.setdefault(run["problem_name"], [])
        if problem.to_dict() not in known and not task_of(run):
            known.append(problem.to_dict())

    renamed = []
    for run, problem in zip(runs, problems, strict=True):
        name = run["problem_name"]
        differences = [
            f"{field}={value}"
            for field, value in problem.to_dict().items()
            if any(other.get(field) != value for other in namesakes[name])
        ]
        if differences and not task_of(run):
            name += f" ({', '.join(differences)})"
        renamed.append({**run, "problem_name": name})
    return renamed


def _checked_label(text: object) -> str:
    if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST_LABEL or not text.isprintable():
        raise ValueError(f"a label is one line of text, of at most {_LONGEST_LABEL} characters, not {text!r:.120}")
    return text.strip()


def _unlabelled_name_of(run: Result) -> str:
    return name_of({**run, "label": None})


def _agent_of(run: Result) -> str:
    return str(run["agent"])


def _function_of(run: Result) -> str:
    return _agent_of(run).rpartition(":")[2]
