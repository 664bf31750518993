"""Doing one run: making the agent, then scoring it."""

import importlib
import inspect
import math
import time
from collections.abc import Mapping
from functools import partial, reduce
from pathlib import Path
from typing import Any

import gymnasium as gym

from finalphase import agents
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.agents.recipe.storage import shipped_file
from finalphase.baselines.models import BASELINES_OF
from finalphase.benchmark.experiments.models import bench_for
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import MODEL_FREE, RECIPES, SETTLING_ALONE, SHIPPED, UNTUNED, YARDSTICK
from finalphase.benchmark.running.make_env import EnvMaker, cannot_take_the_spaces
from finalphase.benchmark.running.metering import StepMeter
from finalphase.benchmark.running.versions import loaded_versions
from finalphase.envs.core.policy import modes_of
from finalphase.envs.models import model_of, vector_env_for
from finalphase.scoring.layers import has_subprocesses
from finalphase.scoring.playing.players import is_agent, needs_no_env, problem_of
from finalphase.scoring.pricing.learning_regret import learning_regret

MAX_CHECKPOINTS = 100
_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
_SCORING_COPIES = 256
_OPTIONAL = ("score", "first_order", "staircase", "reference_first_order", "reference_staircase", "steps")


def meter_for(track: str, settings: Mapping[str, Any], folder: Path) -> StepMeter:
    """The meter of a run with this scratch folder. Only the model-free track has a budget."""
    (folder / "steps").mkdir(exist_ok=True)
    fixed = {name: settings[name] for name in ("observation", "reward") if name in settings}
    return StepMeter(folder / "steps", settings["steps"] if track == MODEL_FREE else math.inf, fixed)


def measure(run: Run, folder: Path) -> dict[str, Any]:
    """The results of a run. An agent of the recipe is also saved to ``agent.npz`` in the scratch ``folder``."""
    measurement, started = _Measurement(run, folder), time.process_time()
    try:
        agent, where = measurement.learned() if run.track == MODEL_FREE else measurement.built()
    except _CannotLearnError as error:
        found, seconds = {"unsupported": str(error)}, 0.0
    else:
        seconds = time.process_time() - started - measurement.scoring_seconds
        found = measurement.scored(agent, where)
    return {
        **dict.fromkeys(_OPTIONAL),
        "curve": [],
        **found,
        "cpu_seconds": round(seconds, 2),
        "versions": loaded_versions(),
    }


class _CannotLearnError(Exception):
    """The learner does not take this problem's spaces."""


class _Measurement:
    """One run under way. Training never sees the scores of its checkpoints."""

    def __init__(self, run: Run, folder: Path) -> None:
        self._run, self._folder, self._bench = run, folder, bench_for(run.problem)
        self._meter = meter_for(run.track, run.settings, folder)
        self._curve: list[tuple[int, float | None]] = []
        self._facts: dict[str, Any] = {"steps": None}
        self.scoring_seconds = 0.0

    def built(self) -> tuple[Any, Any]:
        """The agent of a model-aware run, and where to score it."""
        run, seed = self._run, self._run.seed or 0
        problem: Any = run.problem
        if run.agent in (baselines := BASELINES_OF.get(model_of(problem), {})):
            return baselines[run.agent](problem), problem
        if run.agent == UNTUNED:
            model = agents.train_untuned(problem, seed, run.settings["steps"])
            self._facts["steps"] = model.num_timesteps
            return model, model.get_env()
        if run.agent == SHIPPED:
            if NAMED_PROBLEMS.get(run.problem_name) != problem:
                raise ValueError(f"no agent is shipped for {run.problem_name}")
            return agents.load(shipped_file(self._bench.shipped_name(run.problem_name))), problem
        if run.agent in RECIPES:
            settings = agents.Settings(**run.settings)
            if run.agent == SETTLING_ALONE:
                agent = agents.settle_untrained(problem, seed, settings)
            else:
                agent = agents.train(problem, seed, settings, progress=self._follow_recipe)
            agent.save(self._folder / "agent.npz")
            self._facts["steps"] = agent.steps_trained + agent.settling_steps
            return agent, problem
        function = _imported(run.agent)
        parameters = inspect.signature(function).parameters
        if "seed" in parameters:
            return self._placed(function(problem, seed=seed))
        required = [
            given
            for given in parameters.values()
            if given.default is given.empty and given.kind is not given.VAR_KEYWORD
        ]
        return self._placed(function(problem, seed) if len(required) > 1 else function(problem))

    def learned(self) -> tuple[Any, Any]:
        """The same for a model-free run."""
        run, meter, seed = self._run, self._meter, self._run.seed or 0
        if run.agent == YARDSTICK:
            self._facts["rule"], rule, where = self._bench.yardstick(run.problem, meter.fixed.get("observation"))
            return rule, where
        built_in = LEARNERS.get(run.agent)
        learn = _imported(run.agent) if built_in is None else partial(agents.learn_model_free, built_in)
        options = {"checkpoint": self._checkpoint} if "checkpoint" in inspect.signature(learn).parameters else {}
        try:
            made = learn(EnvMaker(run.problem, meter, seed), run.settings["steps"], seed, **options)
        except Exception as error:
            meter.check()
            if not meter.used() and cannot_take_the_spaces(error):
                raise _CannotLearnError(f"{type(error).__name__}: {error}") from error
            raise
        meter.check()  # even if the learner caught the error
        self._facts["steps"] = meter.used()
        return self._placed(made)

    def scored(self, agent: Any, where: Any) -> dict[str, Any]:
        """All that is known of the finished agent."""
        run, steps = self._run, self._facts["steps"]
        scores = self._bench.task_scores if steps and "task" in run.settings else self._bench.scores
        found = {**scores(run.problem, agent, where, run.episodes), **self._facts}
        if self._curve:
            found["curve"] = [*self._curve, (steps, found["score"]["gap"])]
        if run.track == MODEL_FREE and steps:
            if has_subprocesses(base := getattr(where, "unwrapped", None)) and not base.closed:  # type: ignore[union-attr]
                where.close()  # they then hand in their journals
            found["learning_regret"] = learning_regret(run.problem, self._meter.journals(), steps)
        return found

    def _checkpoint(self, agent: Any, env: Any = None) -> None:
        # An early model-free policy is slow to score exactly, and far enough off for regret to do.
        self._add_point(self._meter.used(), *self._placed(agent if env is None else (agent, env)), "regret")

    def _follow_recipe(self, agent: Any) -> None:
        due = _CHECKPOINTS[len(self._curve) :]
        if due and agent.steps_trained >= due[0] * agent.settings.steps:
            self._add_point(agent.steps_trained, agent, agent.problem, None)

    def _add_point(self, steps: int, agent: Any, where: Any, method: str | None) -> None:
        if len(self._curve) == MAX_CHECKPOINTS:
            raise ValueError(f"a run may hand in at most {MAX_CHECKPOINTS} checkpoints")
        started = time.process_time()
        self._curve.append((steps, self._bench.quick_gap(self._run.problem, agent, where, self._run.episodes, method)))
        self.scoring_seconds += time.process_time() - started

    def _placed(self, made: Any) -> tuple[Any, Any]:
        """What a user's function returned, as an agent and where to score it."""
        run = self._run
        agent, where = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
        if not is_agent(agent):
            raise ValueError(
                f"{run.agent} must return an agent that score takes, or (agent, env), not {type(agent).__name__}"
            )
        if where is None and not needs_no_env(agent) and hasattr(agent, "get_env"):
            where = agent.get_env()
        if where is None:
            where = run.problem if needs_no_env(agent) else self._env_that_it_learned_in()
        if problem_of(where) != run.problem:
            raise ValueError(f"{run.agent} returned an environment for another problem than {run.problem_name}")
        if where is not run.problem and hasattr(where, "unwrapped"):
            self._meter.require_fixed({"observation": modes_of(where).observation})
        return agent, where

    def _env_that_it_learned_in(self) -> gym.vector.VectorEnv[Any, Any, Any]:
        used = self._meter.modes_used() or [self._meter.fixed]
        if len(used) > 1:
            raise ValueError(
                f"{self._run.agent} took steps in several modes, so it is unclear how to read its agent: "
                "return (agent, env)"
            )
        return vector_env_for(self._run.problem, _SCORING_COPIES, **used[0])


def _imported(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return reduce(getattr, name.split("."), importlib.import_module(module))
