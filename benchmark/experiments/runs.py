"""Planning a benchmark: which agents run on which problems, with which seeds and settings."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from finalphase.agents import Settings
from finalphase.agents.recipe.settings import switches_for
from finalphase.benchmark.experiments.tracks import (
    AGENTS,
    MODEL_AWARE,
    MODEL_FREE,
    RECIPES,
    TRACKS,
    UNSEEDED,
    UNTUNED,
    WITHOUT_SETTLING,
    YARDSTICK,
    agents_for,
    label,
)
from finalphase.benchmark.experiments.user_code import Learn, UserCode, digest, find_agents, fingerprint
from finalphase.envs import Problem, ProblemRange
from finalphase.envs.models import AnyProblem, model_of
from finalphase.envs.ranges.problem import TEST_SETS, held_out_problems
from finalphase.scoring.methods import MAX_DECISIONS
from finalphase.support.checks import one_of, whole
from finalphase.support.compiling import PACKAGE_ROOT
from finalphase.support.files import StrPath

MAX_RUNS = 100_000
MAX_SEEDS = 10_000
UNTUNED_STEPS = 200_000
MODEL_FREE_STEPS = 1_000_000

# The episodes of a score that is not exact.
_EPISODES = 2_000
_NOISY_EPISODES = 20_000
_EPISODES_PER_PROBLEM_OF_A_RANGE = 200
_FEWEST_EPISODES = 20
_MOST_SCORED_STEPS = 2_000_000

# Our folders that decide a result.
_DECIDING = ("support", "envs", "baselines", "scoring", "agents", "benchmark/experiments", "benchmark/running")

_GIVEN_BY_THE_RUN = ("make_env", "steps", "seed", "checkpoint", "run_folder")


@dataclass(frozen=True)
class Run:
    """One agent on one problem with one seed. A built-in policy that needs no training has no seed."""

    problem_name: str
    problem: AnyProblem
    agent: str
    seed: int | None
    settings: Mapping[str, Any]
    track: str
    code: UserCode | None = field(compare=False, repr=False)  # its hash is in `settings`
    episodes: int = _EPISODES  # `for_each_seed` sets those that fit the problem

    def to_dict(self) -> dict[str, Any]:
        """Everything that decides the result."""
        return {
            "track": self.track,
            "problem_name": self.problem_name,
            "agent": self.agent,
            "seed": self.seed,
            "settings": self.settings,
            "episodes": self.episodes,
            "problem": self.problem.to_dict(),
            **own_identity(),
        }

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for its learner."""
        return dict(self.settings.get("options", {}))

    @property
    def modes(self) -> dict[str, str]:
        """The observation and the reward, as far as they are fixed."""
        return {name: self.settings[name] for name in ("observation", "reward") if name in self.settings}

    @property
    def is_learner(self) -> bool:
        """Whether it learns under a budget of steps."""
        return self.track == MODEL_FREE and self.agent != YARDSTICK

    @property
    def has_function(self) -> bool:
        """Whether the user passed the agent's function itself, and not its name."""
        return self.code is not None and self.code.function is not None

    def with_function(self, function: Learn | None) -> "Run":
        """The run with this in the place of the user's function. With None, plain pickle can send it."""
        return replace(self, code=self.code and replace(self.code, function=function))

    @cached_property
    def key(self) -> str:
        """A hash of all that, by which a stored result is known again."""
        return fingerprint(self.to_dict())

    def __str__(self) -> str:
        name = f"{label(self.track, self.agent, self.settings)} on {self.problem_name}"
        return name if self.seed is None else f"{name}, seed {self.seed}"


@cache
def own_identity() -> dict[str, str]:
    """This release, and a hash of the files that decide a result, which an edit in a clone changes too."""
    hashes = {}
    for folder in _DECIDING:
        for file in (PACKAGE_ROOT / folder).rglob("*"):
            if file.suffix in (".py", ".npz", ".csv") and file.is_file():
                hashes[file.relative_to(PACKAGE_ROOT).as_posix()] = digest(file.read_bytes().replace(b"\r\n", b"\n"))
    return {"release": version("finalphase"), "build": fingerprint(sorted(hashes.items()))}


def plan_runs(
    problems: Mapping[str, AnyProblem],
    agents: Sequence[str | Learn],
    seeds: Iterable[int],
    *,
    steps: int | None = None,
    episodes: int | None = None,
    track: str = MODEL_AWARE,
    data: Sequence[StrPath] = (),
    observation: str | None = None,
    reward: str | None = None,
    options: Mapping[str, object] | None = None,
) -> list[Run]:
    """Problems × agents × seeds.

    Args:
        problems: by name.
        agents: built-in names, ``module:callable``, or your functions themselves.
        seeds: for the agents that take one.
        steps: the built-in agents' training steps or, on the model-free track, every learner's budget.
        episodes: for scores that are not exact.
        track: ``"model-aware"`` or ``"model-free"``.
        data: files or folders that your agent reads. They are hashed, and travel to a cluster's workers.
        observation: on the model-free track, the only mode of observation that a learner gets. By default it chooses.
        reward: likewise. By default, rewards are the realized ones.
        options: on the model-free track, keywords for each learner: numbers, text, and lists or dicts of those.
    """
    one_of("track", track, TRACKS)
    terms = {"observation": observation, "reward": reward, "options": option_grid(options)[0]}
    terms = {name: value for name, value in terms.items() if value}
    if track != MODEL_FREE and terms:
        raise ValueError(f"only learners of the model-free track take {' and '.join(terms)}")
    seeds = seed_list(seeds)
    if not (problems and agents):
        raise ValueError("a benchmark needs at least one problem and one agent")
    found = find_agents(agents, data)
    check_run_count(len(problems) * sum(1 if agent in UNSEEDED else len(seeds) for agent in found))

    runs = []
    for (agent, code), (name, problem) in itertools.product(found.items(), problems.items()):
        runs += for_each_seed(Run(name, problem, agent, None, terms, track, code), seeds, steps, episodes)
    return runs


def for_each_seed(run: Run, seeds: Sequence[int], steps: int | None, episodes: int | None) -> list[Run]:
    """Check a run, fill in its training settings and its episodes, and give it each seed if it takes one."""
    if run.code is None:
        one_of(f"an agent of the {run.track} track (unless it is module:callable)", run.agent, AGENTS[run.track])
        one_of(f"an agent for {run.problem_name}", run.agent, agents_for(run.problem, run.track))
    model_of(run.problem, "the benchmark").modes(run.problem, **run.modes)  # refuses a mode that the problem lacks
    if steps is not None:
        steps = whole("steps", steps, at_least=1)
    settings = _training_settings(run, steps) | dict(run.settings)
    if run.agent == YARDSTICK:
        settings.pop("options", None)
    if run.code is not None:
        settings["source"] = run.code.source
    run = replace(run, settings=settings, episodes=_episodes_of(run, episodes))
    return [run] if run.agent in UNSEEDED else [replace(run, seed=seed) for seed in seeds]


def seed_list(seeds: int | Iterable[int]) -> list[int]:
    """The seeds that are listed, each once, or so many from 0 on."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return list(range(whole("seeds", seeds, at_least=1, at_most=MAX_SEEDS)))
    distinct = list(dict.fromkeys(whole("seed", seed) for seed in seeds))
    if not distinct:
        raise ValueError("a benchmark needs at least one seed")
    return distinct


def check_run_count(count: int) -> None:
    """Refuse more runs than one command may plan."""
    if count > MAX_RUNS:
        raise ValueError(f"that makes {count:,} runs, past the limit of {MAX_RUNS:,}")


def default_episodes(problem: AnyProblem) -> int:
    """How many episodes a score plays, if it is not exact."""
    if isinstance(problem, ProblemRange):
        return _EPISODES_PER_PROBLEM_OF_A_RANGE
    wanted = _EPISODES
    if isinstance(problem, Problem) and (problem.has_random_lead_time or problem.demand_rate_cv or problem.has_batches):
        wanted = _NOISY_EPISODES
    affordable = int(_MOST_SCORED_STEPS / problem.mean_steps)
    return max(min(wanted, affordable), _FEWEST_EPISODES)


def _episodes_of(run: Run, episodes: int | None) -> int:
    """Those asked for, or the default. This refuses now what the score would refuse after the training."""
    if episodes is None:
        return default_episodes(run.problem)
    episodes = whole("episodes", episodes, at_least=2)
    if isinstance(run.problem, ProblemRange):
        test_sets = ["inside"] if "task" in run.settings else TEST_SETS
        steps = max(tested.mean_steps for name in test_sets for tested in held_out_problems(run.problem, name))
    else:
        steps = run.problem.mean_steps
    if episodes * steps > MAX_DECISIONS:
        raise ValueError(
            f"{episodes:,} episodes of {run.problem_name} make {episodes * steps:,.0f} decisions, past a score's "
            f"limit of {MAX_DECISIONS:,}: ask for at most {int(MAX_DECISIONS / steps):,}"
        )
    return episodes


def _training_settings(run: Run, steps: int | None) -> dict[str, Any]:
    agent, problem = run.agent, run.problem
    if run.track == MODEL_FREE:
        return {"steps": steps or MODEL_FREE_STEPS}
    if agent == UNTUNED:
        return {"steps": steps or UNTUNED_STEPS}
    if agent not in RECIPES:
        return {}
    # A variant turns off those of its switches that this problem's recipe has. If it has none, check_for refuses.
    known_switches = switches_for(problem)
    switched_off = [name for name in RECIPES[agent] if name in known_switches] or RECIPES[agent]
    usual = Settings.default_for(problem)
    changes: dict[str, Any] = dict.fromkeys(switched_off, False)
    settings = replace(usual, steps=steps or usual.steps, settle=agent not in WITHOUT_SETTLING, **changes)
    settings.check_for(problem)
    return asdict(settings)


def option_grid(
    options: Mapping[str, object] | None, sweep: Mapping[str, Iterable[object]] | None = None
) -> list[dict[str, object]]:
    """The options of each point of a sweep, the fixed ones included, in JSON's types and sorted by name."""
    choices = {name: [_storable(name, value)] for name, value in _keywords("options", options).items()}
    for name, values in _keywords("sweep", sweep).items():
        if name in choices:
            raise ValueError(f"{name} is both set and swept: leave out one of the two")
        if isinstance(values, str | Mapping | set) or not isinstance(values, Iterable):
            raise ValueError(f"a sweep takes a list of values for {name}, not {values!r}")
        stored = (_storable(name, value) for value in values)
        choices[name] = list({repr(value): value for value in stored}.values())  # by repr, since 1 == True
        if not choices[name]:
            raise ValueError(f"the sweep of {name} is empty: give it at least one value")
    check_run_count(math.prod(map(len, choices.values())))
    names = sorted(choices)
    return [dict(zip(names, point, strict=True)) for point in itertools.product(*(choices[name] for name in names))]


def _keywords(what: str, given: object) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"{what} must be a dict of keywords for the learner, not {given!r}")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"{name!r} cannot be the name of a learner's option")
        if name in _GIVEN_BY_THE_RUN:
            raise ValueError(f"{name} is no option, since the run itself gives it to the learner")
    return given


def _storable(name: str, value: object) -> object:
    """A dict keeps its order, which may matter to the learner."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return [_storable(name, item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _storable(name, item) for key, item in value.items()}
    raise ValueError(
        f"the option {name} holds the {type(value).__name__} {value!r}, but a results file keeps only finite numbers, "
        "text, and lists or dicts of those: give it to your learner in its own code, or with functools.partial"
    )
