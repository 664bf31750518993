"""The scorecard's tasks: problems of the model-free track, each with a fixed observation and reward."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from finalphase.agents.model_free.settings import STOCK_LEARNERS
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

_BASELINES = (*STOCK_LEARNERS, "ppo", "a2c", "dqn", "sac", YARDSTICK)
_PPO_SEEDS = 5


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


def problem_of_task(name: str, practice: bool = False) -> AnyProblem:
    """The problem of a task, or the one to practise it on."""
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
) -> list[Run]:
    """The runs of some tasks, or of all; by default those of the baselines.

    ``quick`` makes one seed and 100,000 steps the defaults. With ``practice``, the tasks have their practice problems.
    The other keywords are those of `plan_runs`.
    """
    names = [one_of("--task", name, TASKS) for name in tasks] or list(TASKS)
    if quick:
        seeds = QUICK_SEEDS if seeds is None else seeds
        steps = QUICK_STEPS if steps is None else steps
    if seeds is not None:
        seeds = whole("seeds", seeds, at_least=1, at_most=MAX_SEEDS)
    found = find_agents(agents or _BASELINES, data)
    runs = []
    for name in dict.fromkeys(names):
        terms = model_free_terms(TASKS[name].observation, TASKS[name].reward, options)
        terms["task"] = name
        if practice:
            terms["practice"] = True
        learners = dict(found)
        if name == "memory" and not agents:
            learners["recurrent-ppo"] = None
        for agent, code in learners.items():
            runs += plan_found_agents(
                {name: problem_of_task(name, practice)},
                {agent: code},
                range(seeds or (_PPO_SEEDS if agent == "ppo" else SEEDS)),
                steps=steps,
                episodes=episodes,
                track=MODEL_FREE,
                terms=terms,
            )
    return runs
