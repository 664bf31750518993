"""`robustness`: what agents lose when the problem that they were made for is not the true one."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from finalphase.benchmark.named_agents import NamedAgents, agent_and_setting, by_name
from finalphase.benchmark.reporting.study import Study, StudyRow
from finalphase.envs import KitProblem
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem
from finalphase.scoring.layers import AnyEnv, is_env
from finalphase.scoring.methods import Options, scores_in
from finalphase.scoring.playing.interfaces import Agent, Setting, other_problem_note, problem_of
from finalphase.scoring.pricing.samples import reference_for
from finalphase.scoring.result import Score, ScoreWarning
from finalphase.support.checks import FieldError, known_keywords

MAX_SCORES = 10_000
_KNOWN_TO_THE_AGENT = {
    "horizon": "every observation shows the time that truly remains",
    "initial_stock": "the first observation shows the true stock",
    "max_on_order": "it is a limit on the agent's own actions",
}


def robustness(
    agents: NamedAgents,
    assumed: SingleProblem | AnyEnv,
    *,
    method: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    progress: Callable[[int, int], object] | None = None,
    **fields: Iterable[Any],
) -> Study:
    """Score agents that were made for one problem on others, each time against the optimum of the true one.

    An agent is never told the true problem. It sees only what happens: demands, deliveries and what it pays.

    Args:
        agents: agents by their labels. Each is anything that `score` takes, a pair ``(agent, env)``, an agent file, or
            the name of a shipped agent or of a simple rule. A list of names will do too.
        assumed: the problem that the agents are told, or an environment of it for those that have none of their own.
        method: as in `score`, like ``episodes``, ``seed`` and ``deterministic``.
        progress: called with (done, total) after each score.
        **fields: for a field of the problem, its true values. One field is varied at a time.

    Example:
        ```python
        study = robustness(["paper-formula", "base-stock"], Problem(), demand_rate=[2, 4, 8])
        print(study)
        ```
    """
    options = Options(method, episodes, seed, deterministic)
    env = assumed if is_env(assumed) else None
    problem = assumed if env is None else problem_of(env)
    if not isinstance(problem, SingleProblem):
        raise ValueError(f"robustness takes one assumed Problem or KitProblem, not {problem!r:.80}")
    given = by_name(agents)
    if not given:
        raise ValueError("robustness needs at least one agent")
    truths = _true_problems(problem, fields)
    total = len(given) * len(truths)
    if total > MAX_SCORES:
        raise ValueError(f"this study needs {total:,} scores, past the limit of {MAX_SCORES:,}")

    players = {}
    for label, agent in given.items():
        with _errors_about(label):
            players[label] = agent_and_setting(agent, problem, env)
    for field, truth in truths:  # to fail before the work, and not after it
        with _errors_about(_named(field, truth)):
            reference_for(truth)

    rows = []
    for label, (agent, setting) in players.items():
        for field, truth in truths:
            result, remarks = _scored(agent, setting.with_truth(truth), options, f"{label} at {_named(field, truth)}")
            notes = dict.fromkeys([result.note, other_problem_note(setting.problem, problem), *remarks])
            rows.append(StudyRow(label, field, getattr(truth, field), result, "; ".join(filter(None, notes))))
            if progress:
                progress(len(rows), total)
    return Study(problem, rows)


def _true_problems(assumed: SingleProblem, fields: Mapping[str, Iterable[Any]]) -> list[tuple[str, SingleProblem]]:
    """Each with the field in which it may differ from the assumed one."""
    if not fields:
        raise ValueError("name a field to vary and its true values, as in demand_rate=[2, 4, 8]")
    known_keywords(fields, assumed.field_names(), f"no field of a {type(assumed).__name__}")
    truths = []
    for field, values in fields.items():
        if field in _KNOWN_TO_THE_AGENT:
            raise FieldError(
                field, f"cannot be varied, as no agent can be wrong about it: {_KNOWN_TO_THE_AGENT[field]}"
            )
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise FieldError(field, f"takes a list of true values, not {values!r}")
        varied = dict.fromkeys(assumed.replace(**{field: value}) for value in values)
        if not varied:
            raise FieldError(field, "needs at least one true value")
        if isinstance(assumed, KitProblem) and any(getattr(truth, "kits", 0) != assumed.kits for truth in varied):
            raise FieldError(field, f"must keep its {assumed.kits} kits: each has a place in observations and actions")
        truths += [(field, truth) for truth in varied]
    return truths


def _scored(agent: Agent, setting: Setting, options: Options, about: str) -> tuple[Score, list[str]]:
    """The score, and the agent's own warnings. A score's warnings are passed on, with the row that they are about."""
    with _errors_about(about), warnings.catch_warnings(record=True, action="default") as caught:
        (result,) = scores_in(agent, [setting], options)
    remarks = []
    for warning in caught:
        if issubclass(warning.category, ScoreWarning):
            warnings.warn(f"{about}: {warning.message}", warning.category, stacklevel=3)
        else:
            remarks.append(str(warning.message))
    return result, remarks


def _named(field: str, truth: Fields) -> str:
    return f"{field} = {getattr(truth, field)}"


@contextmanager
def _errors_about(subject: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from error
