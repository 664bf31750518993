"""What a reader must be told about the runs behind a card's numbers."""

from collections.abc import Sequence

from finalphase.benchmark.experiments.runs import default_episodes
from finalphase.benchmark.reporting.summary import CANNOT, label_of, name_of
from finalphase.benchmark.running.store import Result
from finalphase.envs.models import problem_from_dict

_REAL_REFUSALS = ("NotImplementedError", "AssertionError: The algorithm only supports")


def caveats(runs: Sequence[Result]) -> list[str]:
    """A sentence for each way in which these runs are not what their table suggests."""
    sentences = []
    rough = [run["episodes"] for run in runs if _has_too_few_episodes(run)]
    if rough:
        sentences.append(f"Some gaps are rough, since they were estimated from only {min(rough):,} episodes.")

    by_learner: dict[str, list[Result]] = {}
    for run in runs:
        by_learner.setdefault(name_of(run), []).append(run)
    for own_runs in by_learner.values():
        sentences += _about_one_learner(own_runs)
    return sentences


def about_shared_episodes(runs: Sequence[Result]) -> list[str]:
    """A sentence on the learners that were scored as release 0.4 and earlier ones did, if there are any."""
    learners = dict.fromkeys(label_of(run) for run in runs if _hides_its_scoring_error(run))
    if not learners:
        return []
    return [
        f"An earlier release scored all seeds of {', '.join(learners)} on the same episodes, so their spread leaves "
        "out the error of scoring."
    ]


def _hides_its_scoring_error(run: Result) -> bool:
    score = run["score"]
    if not score or score["method"] == "exact":
        return False
    is_old_range = score["reference_cost"] is None and not score.get("gap_interval")
    return is_old_range or bool(run["seed"] and score.get("seed") == 0)


def _about_one_learner(runs: Sequence[Result]) -> list[str]:
    learner = label_of(runs[0])
    sentences = []
    versions = {run["settings"].get("source") for run in runs}
    if len(versions) > 1:
        sentences.append(f"The runs of {learner} come from {len(versions)} versions of its code.")
    # It may have learned in an environment from before the run, such as a notebook's, whose steps nothing counts.
    idle = [run for run in runs if run["score"] and run.get("steps") == 0]
    if idle:
        sentences.append(f"On {_tasks_of(idle)}, {learner} took no step in any environment that was made in its run.")
    crashed = [run for run in runs if _is_crash_stored_as_refusal(run)]
    if crashed:
        sentences.append(
            f"On {_tasks_of(crashed)}, {learner} raised an error that release 0.3 stored as '{CANNOT}'. "
            "It would now count as failed."
        )
    return sentences


def _has_too_few_episodes(run: Result) -> bool:
    if not run["score"] or run["score"]["method"] == "exact":
        return False
    return bool(run["episodes"] < default_episodes(problem_from_dict(run["problem"])))


def _is_crash_stored_as_refusal(run: Result) -> bool:
    if "unsupported" not in run or not run.get("release", "").startswith("0.3."):
        return False
    return not run["unsupported"].startswith(_REAL_REFUSALS)


def _tasks_of(runs: Sequence[Result]) -> str:
    return ", ".join(dict.fromkeys(run["problem_name"] for run in runs))
