"""Doing one run: making the agent, then scoring it."""

import platform
import time
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from finalphase import agents
from finalphase.agents.storage import shipped_file
from finalphase.baselines import BASELINES, solve
from finalphase.benchmark import user_code
from finalphase.benchmark.runs import RECIPES, SHIPPED, UNTUNED, Run
from finalphase.benchmark.staircase import staircase
from finalphase.envs import PROBLEMS
from finalphase.scoring import score
from finalphase.scoring.order_functions import policy_orders
from finalphase.scoring.players import playing

_PACKAGES = ("finalphase", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "torch")
_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
_CHECKPOINT_EPISODES = 5_000


def measure(run: Run, agent_file: Path) -> dict[str, Any]:
    """The results of a run. An agent of the recipe is also saved to ``agent_file``."""
    problem, curve = run.problem, _Curve(run)
    started = time.process_time()
    agent, where = _make(run, curve)
    seconds = time.process_time() - started - curve.seconds
    if run.agent in RECIPES:
        agent.save(agent_file)
    with playing(agent, where) as player:
        pass
    if player.problem != problem:
        raise ValueError(f"{run.agent} returned an environment for another problem than {run.problem_name}")
    result = score(agent, where, episodes=run.episodes)
    explained = score(agent, where, "regret", episodes=run.episodes) if result.method == "exact" else result
    reference = solve(problem)
    first = np.array([problem.horizon]), np.array([problem.initial_stock]), True
    return {
        "score": {**result.to_dict(), "regret": explained.regret and asdict(explained.regret)},
        "first_order": player.order and int(player.order(*first)[0]),
        "staircase": player.order and staircase(player.order, problem),
        "reference_first_order": reference.first_order,
        "reference_staircase": staircase(policy_orders(reference), problem),
        "curve": [*curve.points, (agent.steps_trained, result.gap)] if curve.points else [],
        "cpu_seconds": round(seconds, 2),
        "versions": _versions(),
    }


class _Curve:
    """Scores the agent along the way. Training never sees these scores."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.points: list[tuple[int, float | None]] = []
        self.seconds = 0.0

    def __call__(self, agent: "agents.Agent") -> None:
        due = [share * agent.settings.steps for share in _CHECKPOINTS[len(self.points) :]]
        if due and agent.steps_trained >= due[0]:
            started = time.process_time()
            gap = score(agent, episodes=min(self._run.episodes, _CHECKPOINT_EPISODES)).gap
            self.points.append((agent.steps_trained, gap))
            self.seconds += time.process_time() - started


def _make(run: Run, curve: _Curve) -> tuple[Any, Any]:
    problem, seed = run.problem, run.seed or 0
    if run.agent in BASELINES:
        return BASELINES[run.agent](problem), problem
    if run.agent == UNTUNED:
        model = agents.train_untuned(problem, seed, run.settings["steps"])
        return model, model.get_env()
    if run.agent == SHIPPED:
        if PROBLEMS.get(run.problem_name) != problem:
            raise ValueError(f"no agent is shipped for {run.problem_name}")
        return agents.load(shipped_file(run.problem_name)), problem
    if run.agent in RECIPES:
        agent = agents.train(problem, seed, agents.Settings(**run.settings), progress=curve)
        if agent.interrupted:
            raise KeyboardInterrupt
        return agent, problem
    return user_code.call(run.agent, problem, seed)


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
