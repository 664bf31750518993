"""The scorecard's tasks: problems of the model-free track, each with a fixed observation and reward."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, ONE_FILE_PPO
from finalphase.benchmark.experiments.dials import CLEAN, DIALLED_TASKS, settings_of
from finalphase.benchmark.experiments.learner_functions import Learn
from finalphase.benchmark.experiments.practice import PRACTICE_PROBLEMS
from finalphase.benchmark.experiments.runs import Run, find_agents, model_free_terms, plan_found_agents
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK
from finalphase.envs.models import AnyProblem
from finalphase.support.checks import one_of, whole
from finalphase.support.files import StrPath

SCORECARD = "scorecard"
SEEDS = 3
MAX_SEEDS = 10_000
QUICK_SEEDS = 1
QUICK_STEPS = 100_000

_BASELINES = (*LEARNER_FUNCTIONS, "ppo", "a2c", "dqn", "sac", YARDSTICK)
_PUBLISHED_SEEDS = {ONE_FILE_PPO: 10, "stock-ppo": 10, "stock-dqn": 6, "ppo": 10}
_USUAL_SEEDS = {"ppo": 5}  # as it was released


@dataclass(frozen=True)
class Task:
    """A problem with a fixed observation and reward. Its gap is read against that on the task ``against``."""

    problem: str
    observation: str
    reward: str
    against: str | None
    question: str


TASKS = {
    "clean": Task("basic", "position", "expected", None, "a plain decision process"),
    "late-rewards": Task("basic", "pipeline", "realized", "clean", "late, noisy rewards"),
    "short": Task("one-year", "pipeline", "realized", "late-rewards", "short episodes"),
    "long": Task("thirty-years", "pipeline", "realized", "late-rewards", "long episodes"),
    "hidden-orders": Task("one-year", "position", "realized", "short", "states that look alike"),
    "setup-cost": Task("setup-cost", "pipeline", "realized", "late-rewards", "rare, large orders"),
    "lumpy": Task("lumpy", "pipeline", "realized", "late-rewards", "heavy tails"),
    "inference": Task("uncertain-wide", "full", "realized", None, "a hidden rate, with the count shown"),
    "memory": Task("uncertain-wide", "pipeline", "realized", "inference", "the count must be remembered"),
    "many-problems": Task("default-range", "position", "expected", "clean", "a new problem in each episode"),
    "kits": Task("four-kits", "kits", "realized", None, "a vector action"),
}


def undialled(task: str) -> str:
    """The task whose problem, modes and yardstick this one has: itself, unless it is a dial's setting."""
    return CLEAN if task in DIALLED_TASKS else task


def problem_of_task(name: str, practice: bool = False) -> AnyProblem:
    """The problem of a task, or the one to practise it on."""
    name = undialled(name)
    return PRACTICE_PROBLEMS[name] if practice else NAMED_PROBLEMS[TASKS[name].problem]


def plan_scorecard(
    agents: Sequence[str | Learn] = (),
    tasks: Iterable[str] = (),
    seeds: int | None = None,
    *,
    steps: int | None = None,
    episodes: int | None = None,
    data: Sequence[StrPath] = (),
    options: Mapping[str, object] | None = None,
    quick: bool = False,
    practice: bool = False,
    dials: Iterable[str] = (),
) -> list[Run]:
    """The runs of some tasks and dials, or else of the eleven tasks; by default those of the baselines.

    Args:
        agents: built-in learners' names, ``module:callable``, or your functions themselves.
        tasks: names of tasks. A dial's setting, such as ``"delay=16"``, is one too.
        seeds: how many to run. By default 3, and 5 for the built-in ``"ppo"``. With no ``agents``, the published ones.
        steps: each run's budget.
        episodes: for scores that are not exact.
        data: files or folders that a learner reads.
        options: keywords for each learner.
        quick: makes one seed and 100,000 steps the defaults.
        practice: gives the tasks their practice problems.
        dials: adds a task for each of their settings.
    """
    names = list(tasks)
    for name in names:
        one_of("--task", undialled(name), TASKS)
    names += [setting.task for setting in settings_of(dials)]
    if quick:
        seeds = QUICK_SEEDS if seeds is None else seeds
        steps = QUICK_STEPS if steps is None else steps
    if seeds is not None:
        seeds = whole("seeds", seeds, at_least=1, at_most=MAX_SEEDS)
    found = find_agents(agents or _BASELINES, data)
    default_seeds = _USUAL_SEEDS if agents else _PUBLISHED_SEEDS
    runs = []
    planned = set()
    for name in names or TASKS:
        learners = dict(found)
        if name == "memory" and not agents:
            learners["recurrent-ppo"] = None
        for agent, code in learners.items():
            task = undialled(name) if agent == YARDSTICK else name
            if (task, agent) in planned:
                continue
            planned.add((task, agent))
            runs += plan_found_agents(
                {task: problem_of_task(task, practice)},
                {agent: code},
                range(seeds or default_seeds.get(agent, SEEDS)),
                steps=steps,
                episodes=episodes,
                track=MODEL_FREE,
                terms=_terms_of(task, options, practice),
            )
    return runs


def _terms_of(task: str, options: Mapping[str, object] | None, practice: bool) -> dict[str, Any]:
    facts = TASKS[undialled(task)]
    terms = model_free_terms(facts.observation, facts.reward, options)
    terms["task"] = task
    if task in DIALLED_TASKS:
        terms["dial"], terms["setting"] = DIALLED_TASKS[task]
    if practice:
        terms["practice"] = True
    return terms
