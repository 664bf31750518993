"""Doing one run: making the agent, then scoring it."""

import importlib
import inspect
import platform
import statistics
import time
from dataclasses import asdict
from functools import partial, reduce
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from finalphase import agents
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.agents.storage import GENERALIST, shipped_file
from finalphase.baselines import BASELINES, KIT_BASELINES, solve
from finalphase.benchmark.model_free import EnvMaker, StepMeter
from finalphase.benchmark.runs import Run
from finalphase.benchmark.staircase import staircase
from finalphase.benchmark.suites import MODEL_FREE, NAMED_PROBLEMS, RECIPES, SHIPPED, UNTUNED
from finalphase.envs import SUITE, KitProblem, Problem, ProblemRange, frozen_problems
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.vector import vector_env_for
from finalphase.scoring import score, score_range
from finalphase.scoring.order_functions import policy_orders
from finalphase.scoring.players import playing, problem_of

MAX_CHECKPOINTS = 100
_PACKAGES = ("finalphase", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch")
_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
_CHECKPOINT_EPISODES, _RANDOM_LEAD_TIME_EPISODES = 500, 5_000
_CHECKPOINT_PROBLEMS = 20


def measure(run: Run, folder: Path) -> dict[str, Any]:
    """The results of a run. An agent of the recipe is also saved to ``agent.npz`` in the scratch ``folder``."""
    curve, started = _Curve(run), time.process_time()
    agent, where, steps = _learned(run, curve, folder) if run.track == MODEL_FREE else _built(run, curve, folder)
    seconds = time.process_time() - started - curve.seconds
    scored = _range_scores(run, agent, where) if isinstance(run.problem, ProblemRange) else _scores(run, agent, where)
    return {
        **dict.fromkeys(("first_order", "staircase", "reference_first_order", "reference_staircase")),
        **scored,
        "steps": steps,
        "curve": [*curve.points, (steps, scored["score"]["gap"])] if curve.points else [],
        "cpu_seconds": round(seconds, 2),
        "versions": _versions(),
    }


def _scores(run: Run, agent: Any, where: Any) -> dict[str, Any]:
    problem: Any = run.problem
    result = score(agent, where, episodes=run.episodes)
    explained = score(agent, where, "regret", episodes=run.episodes) if result.method == "exact" else result
    reference = solve(problem)
    found = {
        "score": {**result.to_dict(), "regret": explained.regret and asdict(explained.regret)},
        "first_order": getattr(agent, "first_order", None),
        "reference_first_order": reference.first_order,
    }
    if isinstance(problem, Problem) and not problem.demand_rate_cv:
        found["reference_staircase"] = staircase(policy_orders(reference), problem)
        with playing(agent, where) as player:
            if player.order is not None:
                first = player.order(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
                found.update(first_order=int(first[0]), staircase=staircase(player.order, problem))
    return found


def _range_scores(run: Run, agent: Any, where: Any) -> dict[str, Any]:
    """The headline is the median over the frozen problems inside the range."""
    sets: dict[str, Any] = {"inside": "inside", "outside": "outside", "core": list(SUITE.values())}
    scores = {name: score_range(agent, _env(where), own, episodes=run.episodes) for name, own in sets.items()}
    inside = scores["inside"]
    difference = statistics.median(own.difference for own in inside.scores)
    headline = {"method": inside.method, "gap": inside.median, "difference": difference, "reference": "optimal"}
    return {
        "score": {**headline, **dict.fromkeys(("reference_cost", "gap_interval", "regret"))},
        "test_sets": {name: own.to_dict() for name, own in scores.items()},
    }


def _env(where: Any) -> Any:
    return None if isinstance(where, ProblemRange) else where


class _Curve:
    """Scores agents along the way. Training never sees these scores."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.points: list[tuple[int, float | None]] = []
        self.seconds = 0.0

    def add(self, steps: int, agent: Any, where: Any) -> None:
        if len(self.points) == MAX_CHECKPOINTS:
            raise ValueError(f"a run may hand in at most {MAX_CHECKPOINTS} checkpoints")
        started, problem = time.process_time(), self._run.problem
        random_lead_time = isinstance(problem, Problem) and problem.has_random_lead_time
        episodes = min(self._run.episodes, _RANDOM_LEAD_TIME_EPISODES if random_lead_time else _CHECKPOINT_EPISODES)
        # An early model-free policy is slow to score exactly, and far enough off for regret to do.
        method = "regret" if self._run.track == MODEL_FREE and not random_lead_time else None
        if isinstance(problem, ProblemRange):
            few = frozen_problems("inside")[:_CHECKPOINT_PROBLEMS]
            gap: float | None = score_range(agent, _env(where), few, method=method, episodes=episodes).median
        else:
            gap = score(agent, where, method, episodes=episodes).gap
        self.points.append((steps, gap))
        self.seconds += time.process_time() - started

    def follow(self, agent: Any) -> None:
        """The recipe's progress function."""
        due = _CHECKPOINTS[len(self.points) :]
        if due and agent.steps_trained >= due[0] * agent.settings.steps:
            self.add(agent.steps_trained, agent, agent.problem)


def _built(run: Run, curve: _Curve, folder: Path) -> tuple[Any, Any, int | None]:
    """The agent of a model-aware run, where to score it, and the steps that it took."""
    problem: Any = run.problem
    seed = run.seed or 0
    if run.agent in (baselines := KIT_BASELINES if isinstance(problem, KitProblem) else BASELINES):
        return baselines[run.agent](problem), problem, None
    if run.agent == UNTUNED:
        model = agents.train_untuned(problem, seed, run.settings["steps"])
        return model, model.get_env(), model.num_timesteps
    if run.agent == SHIPPED:
        if NAMED_PROBLEMS.get(run.problem_name) != problem:
            raise ValueError(f"no agent is shipped for {run.problem_name}")
        name = GENERALIST if isinstance(problem, ProblemRange) else run.problem_name
        return agents.load(shipped_file(name)), problem, None
    if run.agent in RECIPES:
        agent = agents.train(problem, seed, agents.Settings(**run.settings), progress=curve.follow)
        agent.save(folder / "agent.npz")
        return agent, problem, agent.steps_trained + agent.settling_steps
    function = _imported(run.agent)
    parameters = inspect.signature(function).parameters
    if "seed" in parameters:
        made = function(problem, seed=seed)
    else:
        required = [p for p in parameters.values() if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        made = function(problem, seed) if len(required) > 1 else function(problem)
    return *_placed(run, made), None


def _learned(run: Run, curve: _Curve, folder: Path) -> tuple[Any, Any, int]:
    """The same for a model-free run."""
    (folder / "steps").mkdir()
    budget, seed = run.settings["steps"], run.seed or 0
    meter = StepMeter(folder / "steps", budget)

    def checkpoint(agent: Any, env: Any = None) -> None:
        curve.add(meter.used(), *_placed(run, agent if env is None else (agent, env)))

    built_in = LEARNERS.get(run.agent)
    learn = _imported(run.agent) if built_in is None else partial(agents.learn_model_free, built_in)
    wants_checkpoints = "checkpoint" in inspect.signature(learn).parameters
    made = learn(
        EnvMaker(run.problem, meter, seed), budget, seed, **({"checkpoint": checkpoint} if wants_checkpoints else {})
    )
    meter.check()  # even if the learner caught the error
    return *_placed(run, made), meter.used()


def _imported(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return reduce(getattr, name.split("."), importlib.import_module(module))


def _placed(run: Run, made: Any) -> tuple[Any, Any]:
    """What a user's function returned, as an agent and where to score it."""
    agent, where = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
    if where is None and hasattr(agent, "get_env") and not hasattr(agent, "order"):
        where = agent.get_env()
    if where is None and (hasattr(agent, "order") or hasattr(agent, "for_problem") or isinstance(agent, KitPolicy)):
        where = run.problem
    if where is None and (callable(agent) or hasattr(agent, "predict")):
        where = vector_env_for(run.problem, 256)  # with the default modes
    if where is None:
        raise ValueError(
            f"{run.agent} must return an agent that score takes, or (agent, env), not {type(made).__name__}"
        )
    if problem_of(where) != run.problem:
        raise ValueError(f"{run.agent} returned an environment for another problem than {run.problem_name}")
    return agent, where


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
