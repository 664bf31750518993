"""Planning a benchmark: which agents run on which problems, with which seeds and settings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

from finalphase.agents import Settings
from finalphase.baselines import BASELINES
from finalphase.benchmark.user_code import find_sources, fingerprint
from finalphase.envs import EXTENDED_SUITE, SUITE, Problem
from finalphase.support.checks import one_of, whole

MAX_RUNS = 100_000
UNTUNED, SHIPPED = "ppo-untuned", "shipped"
UNTUNED_STEPS = 200_000
_INGREDIENTS = ("features", "lookahead", "stock_value", "smoothing", "own_first_order")
RECIPES: Mapping[str, Mapping[str, Any]] = {
    "ppo": {},
    **{f"ppo-no-{name.replace('_', '-')}": {name: False} for name in _INGREDIENTS},
    "ppo-none-of-these": dict.fromkeys(_INGREDIENTS, False),
}
AGENTS = (*RECIPES, UNTUNED, SHIPPED, *BASELINES)
_HEURISTICS = ("final-order", "base-stock", "first-order-then-base-stock")


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents and the number of seeds that they run by default."""

    problems: Mapping[str, Problem]
    agents: Sequence[str] = ("ppo", *_HEURISTICS)
    seeds: int = 5


SUITES: Mapping[str, Suite] = {
    "core": Suite(SUITE),
    "extended": Suite(EXTENDED_SUITE, ("ppo", "paper-formula", *_HEURISTICS), 3),
    "ablation": Suite({"basic": SUITE["basic"]}, (*RECIPES, UNTUNED)),
}


@dataclass(frozen=True)
class Run:
    """One agent on one problem with one seed. A built-in policy that needs no training has no seed."""

    problem_name: str
    problem: Problem
    agent: str
    seed: int | None
    settings: Mapping[str, Any]
    episodes: int
    # A user's module, which is covered by the fingerprint in `settings`.
    source_root: str | None = field(default=None, compare=False)
    sources: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything that decides the result."""
        described = {name: getattr(self, name) for name in ("problem_name", "agent", "seed", "settings", "episodes")}
        return {**described, "problem": self.problem.to_dict(), "release": _RELEASE}

    @property
    def key(self) -> str:
        """The name under which the result is stored."""
        return fingerprint(self.to_dict())

    def __str__(self) -> str:
        return f"{self.agent} on {self.problem_name}" + ("" if self.seed is None else f", seed {self.seed}")


_RELEASE = version("finalphase")


def plan_runs(
    problems: Mapping[str, Problem],
    agents: Sequence[str],
    seeds: Iterable[int],
    *,
    steps: int | None = None,
    episodes: int | None = None,
) -> list[Run]:
    """Problems × agents × seeds. An agent is a built-in name or ``module:callable``."""
    seeds = list(dict.fromkeys(whole("seed", seed) for seed in seeds))
    if not (problems and agents and seeds):
        raise ValueError("a benchmark needs at least one problem, one agent and one seed")
    seeds_of = {agent: [None] if agent in (SHIPPED, *BASELINES) else seeds for agent in agents}
    if (count := len(problems) * sum(map(len, seeds_of.values()))) > MAX_RUNS:
        raise ValueError(f"that makes {count:,} runs, past the limit of {MAX_RUNS:,}")
    fixed_episodes = None if episodes is None else whole("episodes", episodes, at_least=2)
    runs = []
    for agent, own_seeds in seeds_of.items():
        root, sources = find_sources(agent) if ":" in agent else (None, {})
        settings = {"source": fingerprint(sources)} if ":" in agent else _settings(agent, steps)
        for name, problem in problems.items():
            played = fixed_episodes or _default_episodes(problem)
            runs += [Run(name, problem, agent, seed, settings, played, root, sources) for seed in own_seeds]
    return runs


def _settings(agent: str, steps: int | None) -> dict[str, Any]:
    one_of("agent (unless it is module:callable)", agent, AGENTS)
    if agent in RECIPES:
        return asdict(Settings(**RECIPES[agent], steps=Settings.steps if steps is None else steps))
    if agent == UNTUNED:
        return {"steps": UNTUNED_STEPS if steps is None else whole("steps", steps, at_least=1)}
    return {}


def _default_episodes(problem: Problem) -> int:
    # Paired samples are noisier than regret, so they get more; very long episodes get fewer.
    wanted = 20_000 if problem.has_random_lead_time else 2_000
    return max(min(wanted, int(2e6 / problem.mean_steps)), 20)
