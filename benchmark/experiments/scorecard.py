"""The scorecard: tasks of the model-free track that each add one difficulty to another task."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from finalphase.benchmark.experiments.runs import Run, plan_runs
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK
from finalphase.support.checks import one_of
from finalphase.support.files import StrPath

SCORECARD = "scorecard"
_SEEDS, _PPO_SEEDS = 3, 5
_BASELINES = ("ppo", "a2c", "dqn", "sac", YARDSTICK)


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
    "short": Task("one-year", "pipeline", "realized", "late-rewards", "5 decisions, not 41"),
    "long": Task("thirty-years", "pipeline", "realized", "late-rewards", "121 decisions"),
    "hidden-orders": Task("one-year", "position", "realized", "short", "states that look alike"),
    "setup-cost": Task("setup-cost", "pipeline", "realized", "late-rewards", "rare, large orders"),
    "lumpy": Task("lumpy", "pipeline", "realized", "late-rewards", "heavy tails"),
    "inference": Task("uncertain-wide", "full", "realized", None, "a hidden rate, with the count shown"),
    "memory": Task("uncertain-wide", "pipeline", "realized", "inference", "the count must be remembered"),
    "many-problems": Task(
        "default-range", "position", "expected", "clean", "a new problem, of any size, in each episode"
    ),
    "kits": Task("four-kits", "kits", "realized", None, "a vector action"),
}


def plan_scorecard(
    agents: Sequence[str] = (),
    tasks: Iterable[str] = (),
    seeds: int | None = None,
    *,
    steps: int | None = None,
    episodes: int | None = None,
    data: Sequence[StrPath] = (),
) -> list[Run]:
    """The runs of some tasks, or of all; by default those of the baselines. The keywords are those of `plan_runs`."""
    runs = []
    for name in dict.fromkeys(one_of("--task", name, TASKS) for name in tasks) or TASKS:
        task = TASKS[name]
        learners = agents or (*_BASELINES, *(["recurrent-ppo"] if name == "memory" else []))
        planned = plan_runs(
            {name: NAMED_PROBLEMS[task.problem]},
            learners,
            range(seeds or _PPO_SEEDS),
            steps=steps,
            episodes=episodes,
            track=MODEL_FREE,
            data=data,
            observation=task.observation,
            reward=task.reward,
        )
        runs += [
            replace(run, settings={**run.settings, "task": name})
            for run in planned
            if seeds or run.agent == "ppo" or (run.seed or 0) < _SEEDS
        ]
    return runs
