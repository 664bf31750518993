"""Planning a benchmark: which agents run on which problems, with which seeds and settings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

from finalphase.agents import Settings
from finalphase.agents.recipe.models import recipe_for
from finalphase.benchmark.experiments.models import bench_for
from finalphase.benchmark.experiments.suites import AGENTS, UNSEEDED, agents_for
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, RECIPES, TRACKS, UNTUNED, WITHOUT_SETTLING
from finalphase.benchmark.experiments.user_code import UserCode, find_code, fingerprint, read_data
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import one_of, whole
from finalphase.support.compiling import source_digest
from finalphase.support.files import StrPath

MAX_RUNS = 100_000
UNTUNED_STEPS, MODEL_FREE_STEPS = 200_000, 1_000_000


@dataclass(frozen=True)
class Run:
    """One agent on one problem with one seed. A built-in policy that needs no training has no seed."""

    problem_name: str
    problem: AnyProblem
    agent: str
    seed: int | None
    settings: Mapping[str, Any]
    episodes: int
    track: str = MODEL_AWARE
    code: UserCode | None = field(default=None, compare=False, repr=False)  # its fingerprint is in `settings`

    def to_dict(self) -> dict[str, Any]:
        """Everything that decides the result."""
        names = ("track", "problem_name", "agent", "seed", "settings", "episodes")
        return {**{name: getattr(self, name) for name in names}, "problem": self.problem.to_dict(), **own_identity()}

    @cached_property
    def key(self) -> str:
        """The name under which the result is stored."""
        return fingerprint(self.to_dict())

    def __str__(self) -> str:
        return f"{self.agent} on {self.problem_name}" + ("" if self.seed is None else f", seed {self.seed}")


@cache
def own_identity() -> dict[str, str]:
    """This release, and a hash of the files that decide a result, which an edit in a clone changes too."""
    packages = ("support", "envs", "baselines", "scoring", "agents", "benchmark")
    return {"release": version("finalphase"), "build": source_digest(packages, (".py", ".npz", ".csv"))}


def plan_runs(
    problems: Mapping[str, AnyProblem],
    agents: Sequence[str],
    seeds: Iterable[int],
    *,
    steps: int | None = None,
    episodes: int | None = None,
    track: str = MODEL_AWARE,
    data: Sequence[StrPath] = (),
    observation: str | None = None,
    reward: str | None = None,
) -> list[Run]:
    """Problems × agents × seeds.

    Args:
        problems: by name.
        agents: built-in names, or ``module:callable``.
        seeds: for the agents that take one.
        steps: the built-in agents' training steps or, on the model-free track, every learner's budget.
        episodes: for scores that are not exact.
        track: ``"model-aware"`` or ``"model-free"``.
        data: files or folders that your agent reads. They are hashed, and travel to a cluster's workers.
        observation: on the model-free track, the only mode of observation that a learner gets. By default it chooses.
        reward: likewise. By default, rewards are the realized ones.
    """
    seeds, track = list(dict.fromkeys(whole("seed", seed) for seed in seeds)), one_of("track", track, TRACKS)
    if not (problems and agents and seeds):
        raise ValueError("a benchmark needs at least one problem, one agent and one seed")
    seeds_of = {agent: [None] if agent in UNSEEDED else seeds for agent in agents}
    if (count := len(problems) * sum(map(len, seeds_of.values()))) > MAX_RUNS:
        raise ValueError(f"that makes {count:,} runs, past the limit of {MAX_RUNS:,}")
    fixed_episodes = None if episodes is None else whole("episodes", episodes, at_least=2)
    steps, files = None if steps is None else whole("steps", steps, at_least=1), read_data(data)
    if data and not any(":" in agent for agent in agents):
        raise ValueError("data files go with an agent of your own, module:callable")
    fixed = {name: mode for name, mode in (("observation", observation), ("reward", reward)) if mode is not None}
    if fixed and track != MODEL_FREE:
        raise ValueError("only the model-free track fixes the observation or the reward")
    for problem in problems.values():
        model_of(problem, "the benchmark").modes(problem, **fixed)  # refuses a mode that the problem lacks
    runs = []
    for agent, its_seeds in seeds_of.items():
        code = replace(find_code(agent), data=files) if ":" in agent else None
        for name, problem in problems.items():
            if code is None:
                one_of(f"an agent of the {track} track (unless it is module:callable)", agent, AGENTS[track])
                one_of(f"an agent for {name}", agent, agents_for(problem, track))
            settings = _settings(agent, problem, steps, track) | fixed | ({"source": code.fingerprint} if code else {})
            played = fixed_episodes or bench_for(problem).episodes(problem)
            runs += [Run(name, problem, agent, seed, settings, played, track, code) for seed in its_seeds]
    return runs


def _settings(agent: str, problem: AnyProblem, steps: int | None, track: str) -> dict[str, Any]:
    if track == MODEL_FREE:
        return {"steps": steps or MODEL_FREE_STEPS}
    if agent in RECIPES:
        usual, read = Settings.default_for(problem), recipe_for(problem).switches_for(problem)
        off = [name for name in RECIPES[agent] if name in read] or RECIPES[agent]
        settings = replace(usual, **dict.fromkeys(off, False), steps=steps or usual.steps)
        settings = replace(settings, settle=agent not in WITHOUT_SETTLING)
        settings.check_for(problem)
        return asdict(settings)
    return {"steps": steps or UNTUNED_STEPS} if agent == UNTUNED else {}
