"""The suites and the built-in agents of each track."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark.experiments.models import BENCHES, bench_for
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, RECIPES, UNTUNED, YARDSTICK, Suite
from finalphase.envs.models import AnyProblem

AGENTS = {
    MODEL_AWARE: tuple(dict.fromkeys(agent for bench in BENCHES.values() for agent in bench.agents)),
    MODEL_FREE: (*LEARNERS, YARDSTICK),
}
UNSEEDED = (*(agent for agent in AGENTS[MODEL_AWARE] if agent not in (*RECIPES, UNTUNED)), YARDSTICK)
_OF_MODELS = {name: suite for bench in BENCHES.values() for name, suite in bench.suites.items()}
NAMED_PROBLEMS = {name: problem for suite in _OF_MODELS.values() for name, problem in suite.problems.items()}


def _named(*names: str) -> dict[str, AnyProblem]:
    return {name: NAMED_PROBLEMS[name] for name in names}


# The first suite of a track is its default. The scorecard's tasks are more than problems: see scorecard.py.
SUITES: Mapping[str, Mapping[str, Suite]] = {
    MODEL_AWARE: {**_OF_MODELS, "ablation": Suite(_named("basic"), (*RECIPES, UNTUNED), 5)},
    MODEL_FREE: {
        "ladder": Suite(
            _named("one-year", "two-years", "basic", "thirty-years", "setup-cost"), ("ppo", "a2c", "dqn", "sac")
        ),
        "memory": Suite(_named("uncertain-wide"), ("ppo-count", "ppo", "recurrent-ppo")),
        **{name: replace(suite, agents=("ppo",), seeds=3) for name, suite in _OF_MODELS.items()},
    },
}


def suite_for(problems: Mapping[str, AnyProblem], track: str) -> Suite:
    """These problems, with the agents and seeds of the suite that the first one is in, or is most like."""
    name, problem = next(iter(problems.items()))
    homes = (suite for suite in SUITES[track].values() if suite.problems.get(name) == problem)
    return replace(next(homes, SUITES[track][bench_for(problem).suite_like(problem)]), problems=problems)


def agents_for(problem: AnyProblem, track: str) -> Sequence[str]:
    """The built-in agents that can be asked to run on this type of problem."""
    return bench_for(problem).agents if track == MODEL_AWARE else AGENTS[track]
