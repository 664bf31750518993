"""The scorecard's tasks: problems of the model-free track, each with a fixed observation and reward.

Each setting of a dial is a task too: ``clean``, with one keyword of the environment.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from finalphase.agents.model_free.settings import ONE_FILE_PPO
from finalphase.benchmark.experiments.runs import Run, check_run_count, for_each_seed, option_grid, seed_list
from finalphase.benchmark.experiments.suites import LEARNER_SEEDS, NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK
from finalphase.benchmark.experiments.user_code import Learn, find_agents
from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.models import AnyProblem
from finalphase.support.checks import one_of
from finalphase.support.files import StrPath

CLEAN = "clean"
ALL_DIALS = "all"


@dataclass(frozen=True)
class Dial:
    """A keyword of the environment, its settings in rising order, the one that changes nothing, and what it is."""

    keyword: str
    settings: tuple[float, ...]
    neutral: float
    meaning: str


DIALS = {
    "delay": Dial("reward_delay", (0, 1, 4, 16, 64), 0, "steps by which each reward is late"),
    "noise": Dial("reward_noise", (0, 1, 4, 16, 64), 0, "standard deviation of the rewards' noise"),
    "scale": Dial("reward_scale", (1e-4, 1e-2, 1, 100, 10_000), 1, "factor on each reward"),
    "distractors": Dial("distractors", (0, 1, 4, 16, 64), 0, "random inputs in the observation"),
}


class Setting(NamedTuple):
    """One setting of one dial."""

    dial: str
    value: float

    def __str__(self) -> str:
        return f"{self.dial}={self.value:g}"

    @property
    def task(self) -> str:
        """The name of its task. All neutral settings share one, and so share its runs."""
        return CLEAN if self.value == DIALS[self.dial].neutral else str(self)


def settings_of(dials: Iterable[str]) -> list[Setting]:
    """Each setting of these dials, where ``"all"`` stands for the four."""
    names: list[str] = []
    for name in [dials] if isinstance(dials, str) else dials:
        one_of("--dial", name, [*DIALS, ALL_DIALS])
        names += DIALS if name == ALL_DIALS else [name]
    return [Setting(name, value) for name in dict.fromkeys(names) for value in DIALS[name].settings]


# The tasks on which a dial is turned, by their names.
DIALLED_TASKS = {setting.task: setting for setting in settings_of(DIALS) if setting.task != CLEAN}


def dial_keywords(run_settings: Mapping[str, Any]) -> dict[str, float]:
    """The keyword that turns a run's dial in its environments, if it has one."""
    if "dial" not in run_settings:
        return {}
    return {DIALS[run_settings["dial"]].keyword: run_settings["setting"]}


SCORECARD = "scorecard"
QUICK_SEEDS = 1
QUICK_STEPS = 100_000

# The published baselines, with their numbers of seeds.
_BASELINES = {ONE_FILE_PPO: 10, "stock-ppo": 10, "stock-dqn": 6, "ppo": 10, "a2c": 3, "dqn": 3, "sac": 3, YARDSTICK: 1}
_MEMORY_BASELINES = {"recurrent-ppo": 3}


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

# The problems on which to tune a learner. They are frozen too, and tasks that share a problem above share one here.
_BASIC = Problem(demand_rate=6, lead_time=0.2, horizon=9, late_price=2.4, holding_cost=0.3, backorder_cost=25)
_SHORT = _BASIC.replace(horizon=0.8)
_UNCERTAIN = _BASIC.replace(demand_rate=3, horizon=6, demand_rate_cv=0.8)

PRACTICE_PROBLEMS: Mapping[str, AnyProblem] = MappingProxyType(
    {
        "clean": _BASIC,
        "late-rewards": _BASIC,
        "short": _SHORT,
        "long": _BASIC.replace(horizon=22),
        "hidden-orders": _SHORT,
        "setup-cost": _BASIC.replace(demand_rate=5, horizon=8, late_price=1.8, setup_cost=4),
        "lumpy": _BASIC.replace(demand_rate=1.3, demand_size=3.5),
        "inference": _UNCERTAIN,
        "memory": _UNCERTAIN,
        "many-problems": ProblemRange(demand_rate=(2, 120), late_price=(1.2, 4)),
        "kits": KitProblem(demand_rates=[1.5, 1.5, 0.5], horizon=8, lead_time=0.3, second_visit_cost=4),
    }
)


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
    seeds: int | Iterable[int] | None = None,
    *,
    steps: int | None = None,
    episodes: int | None = None,
    data: Sequence[StrPath] = (),
    options: Mapping[str, object] | None = None,
    quick: bool = False,
    practice: bool = False,
    dials: Iterable[str] = (),
    sweep: Mapping[str, Iterable[object]] | None = None,
) -> list[Run]:
    """The runs of some tasks and dials, or else of the eleven tasks; by default those of the baselines.

    Args:
        agents: built-in learners' names, ``module:callable``, or your functions themselves.
        tasks: names of tasks. A dial's setting, such as ``"delay=16"``, is one too.
        seeds: how many to run, or a list of them. By default 4 or, with no ``agents``, the published ones.
        steps: each run's budget.
        episodes: for scores that are not exact.
        data: files or folders that a learner reads.
        options: keywords for each learner.
        quick: makes one seed and 100,000 steps the defaults.
        practice: gives the tasks their practice problems.
        dials: adds a task for each of their settings.
        sweep: a list of values for each of some keywords. Each learner runs with every combination.
    """
    names = [tasks] if isinstance(tasks, str) else list(tasks)
    for name in names:
        one_of("--task", undialled(name), TASKS)
    names = [*names, *(setting.task for setting in settings_of(dials))] or list(TASKS)
    if quick:
        seeds = QUICK_SEEDS if seeds is None else seeds
        steps = QUICK_STEPS if steps is None else steps
    chosen_seeds = None if seeds is None else seed_list(seeds)
    grid = option_grid(options, sweep)
    published = {} if agents else _BASELINES | _MEMORY_BASELINES
    learners = find_agents(agents or list(published), data)

    runs: dict[str, Run] = {}  # by key, since all settings of a dial share the yardstick of one task
    for name, (agent, code), point in itertools.product(names, learners.items(), grid):
        if published and agent in _MEMORY_BASELINES and name != "memory":
            continue
        task = undialled(name) if agent == YARDSTICK else name
        problem = problem_of_task(task, practice)
        run = Run(task, problem, agent, None, _terms_of(task, point, practice), MODEL_FREE, code)
        planned = for_each_seed(run, chosen_seeds or range(published.get(agent, LEARNER_SEEDS)), steps, episodes)
        if not runs:
            check_run_count(len(planned) * len(names) * len(learners) * len(grid))
        runs.update({run.key: run for run in planned})
    return list(runs.values())


def _terms_of(task: str, options: Mapping[str, object], practice: bool) -> dict[str, Any]:
    facts = TASKS[undialled(task)]
    terms: dict[str, Any] = {"observation": facts.observation, "reward": facts.reward}
    if options:
        terms["options"] = options
    terms["task"] = task
    if task in DIALLED_TASKS:
        terms["dial"], terms["setting"] = DIALLED_TASKS[task]
    if practice:
        terms["practice"] = True
    return terms
