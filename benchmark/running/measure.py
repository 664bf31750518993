"""Doing one run: making the agent, then scoring it."""

import math
import time
from pathlib import Path
from typing import Any

import gymnasium as gym

from finalphase import agents
from finalphase.agents.recipe.storage import GENERALIST, shipped_file
from finalphase.baselines import BASELINES_OF, busiest_kits, first_order_then_base_stock, resolved_formula
from finalphase.baselines.uncertain import best_memoryless_rule
from finalphase.benchmark.experiments.runs import Run, default_episodes
from finalphase.benchmark.experiments.scorecard import dial_keywords
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import RECIPES, SETTLING_ALONE, SHIPPED, UNTUNED, YARDSTICK
from finalphase.benchmark.experiments.user_code import Learn
from finalphase.benchmark.running.learners import (
    Trained,
    call_builder,
    call_learner,
    cannot_take_the_spaces,
    checked_agent,
    function_of,
)
from finalphase.benchmark.running.metering import MeteredMakeEnv, StepMeter
from finalphase.benchmark.running.scores import (
    checkpoint_gap,
    favour_short_episodes,
    final_scores,
    last_episodes,
    warning_if_far_worse,
)
from finalphase.benchmark.running.store import empty_measurement
from finalphase.envs import KitProblem, Policy, Problem, ProblemRange
from finalphase.envs.models import AnyProblem, model_of
from finalphase.envs.part.records import COUNT_COLUMNS, PIPELINE_MODES
from finalphase.scoring import score
from finalphase.scoring.layers import has_subprocesses
from finalphase.scoring.pricing.samples import learning_regret
from finalphase.support.randomness import private_randomness

MAX_CHECKPOINTS = 100
_RECIPE_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)  # shares of its steps
_SELECTION_SEED = 1  # published scores use seed 0, and a rule must not be picked on the episodes that judge it


def measure(run: Run, run_folder: Path, steps_folder: Path) -> dict[str, Any]:
    """The results of a run. Its steps can be followed from outside, in the temporary ``steps_folder``."""
    function = function_of(run) if run.code or run.is_learner else None  # an import may draw random numbers
    with private_randomness((run.seed or 0) % 2**32):
        return _Measurement(run, run_folder, steps_folder).take(function)


class _Measurement:
    """One run under way. Training never sees the scores of its checkpoints."""

    def __init__(self, run: Run, run_folder: Path, steps_folder: Path) -> None:
        self._run = run
        self._run_folder = run_folder
        self._seed = run.seed or 0
        budget = run.settings["steps"] if run.is_learner else math.inf
        self._meter = StepMeter(steps_folder, budget, run.modes | dial_keywords(run.settings))
        self._result = empty_measurement()
        self._started = time.process_time()
        self._checkpoint_seconds = 0.0

    def take(self, function: Learn | None) -> dict[str, Any]:
        if function is None:
            self._score(self._built_in_agent())
            return self._result
        with self._meter.installed():
            if self._run.is_learner:
                self._learn(function)
            else:
                built = call_builder(function, self._run, self._run_folder)
                self._score(checked_agent(built, self._run, self._meter))
        return self._result

    def _built_in_agent(self) -> Trained:
        run = self._run
        problem: Any = run.problem
        if run.agent == YARDSTICK:
            self._result["rule"], yardstick = yardstick_for(problem, run.settings.get("observation"))
            return yardstick
        if run.agent in RECIPES:
            return Trained(self._trained_by_recipe(), problem)
        if run.agent == SHIPPED:
            return Trained(self._shipped(), problem)
        if run.agent == UNTUNED:
            model = agents.train_untuned(problem, self._seed, run.settings["steps"])
            self._result["steps"] = model.num_timesteps
            return Trained(model, model.get_env())
        return Trained(BASELINES_OF[model_of(problem)][run.agent](problem), problem)

    def _trained_by_recipe(self) -> object:
        settings = agents.Settings(**self._run.settings)
        if self._run.agent == SETTLING_ALONE:
            agent = agents.settle_untrained(self._run.problem, self._seed, settings)
        else:
            agent = agents.train(self._run.problem, self._seed, settings, progress=self._follow_recipe)
        agent.save(self._run_folder / "agent.npz")
        self._result["steps"] = agent.steps_trained + agent.settling_steps
        return agent

    def _shipped(self) -> object:
        name = self._run.problem_name
        if NAMED_PROBLEMS.get(name) != self._run.problem:
            raise ValueError(f"no agent is shipped for {name}")
        return agents.load(shipped_file(GENERALIST if isinstance(self._run.problem, ProblemRange) else name))

    def _learn(self, learn: Learn) -> None:
        run = self._run
        meter = self._meter
        make_env = MeteredMakeEnv(run.problem, meter, self._seed)
        try:
            returned = call_learner(learn, run, make_env, self._checkpoint, self._run_folder)
        except Exception as error:
            meter.check()
            if meter.used() or not cannot_take_the_spaces(error, learn):
                raise
            self._result["unsupported"] = f"{type(error).__name__}: {error}"
            return
        meter.check()
        self._result["steps"] = meter.used()
        trained = checked_agent(returned, run, meter)
        self._score(trained)
        meter.check()  # the agent may have stepped or branched an environment while it was scored
        if has_subprocesses(getattr(trained.where, "unwrapped", None)):
            trained.where.close()  # the subprocesses then hand in their journals
        if self._result["steps"]:
            self._judge_training(trained)

    def _score(self, trained: Trained) -> None:
        result = self._result
        result["cpu_seconds"] = round(time.process_time() - self._started - self._checkpoint_seconds, 2)
        result.update(final_scores(self._run, trained))
        if result["curve"]:
            result["curve"].append((result["steps"], result["score"]["gap"]))

    def _judge_training(self, trained: Trained) -> None:
        """Add what the training episodes cost, as far as they were recorded."""
        result = self._result
        journals = self._meter.journals()
        if favour_short_episodes(journals):
            journals = []
        result["learning_regret"] = learning_regret(self._run.problem, journals, result["steps"])
        result["last_episodes"] = last_episodes(self._run.problem, journals)
        warning = warning_if_far_worse(result["score"]["gap"], result["last_episodes"])
        if warning is None:
            return
        if trained.is_bare and self._meter.wrapper is not None:
            raise ValueError(
                f"{warning}: it learned through {self._meter.wrapper}, but came without it. Return (agent, env) with "
                "that environment, or with a new one from make_env if the agent does the wrapper's work itself"
            )
        result["warning"] = f"{warning}. It may act otherwise than in training, as when it sampled its actions there"

    def _checkpoint(self, agent: object, env: object = None) -> None:
        """What a learner calls to add a point to its curve."""
        trained = checked_agent(agent if env is None else (agent, env), self._run, self._meter)
        # An early model-free policy is slow to score exactly, and far enough off for regret to do.
        self._add_point(self._meter.used(), trained, method="regret")

    def _follow_recipe(self, agent: Any) -> None:
        due = _RECIPE_CHECKPOINTS[len(self._result["curve"]) :]
        if due and agent.steps_trained >= due[0] * agent.settings.steps:
            self._add_point(agent.steps_trained, Trained(agent, agent.problem), method=None)

    def _add_point(self, steps: int, trained: Trained, method: str | None) -> None:
        curve = self._result["curve"]
        if len(curve) == MAX_CHECKPOINTS:
            raise ValueError(f"a run may hand in at most {MAX_CHECKPOINTS} checkpoints")
        started = time.process_time()
        curve.append((steps, checkpoint_gap(self._run, trained, method)))
        self._checkpoint_seconds += time.process_time() - started


class _BestLevelForEach:
    def for_problem(self, problem: Problem) -> Policy:
        return first_order_then_base_stock(problem)


def yardstick_for(problem: AnyProblem, observation: str | None) -> tuple[str, Trained]:
    """Fit the yardstick of a problem that is seen through this observation. It comes with its rule in words."""
    if isinstance(problem, KitProblem):
        return "the busiest kits kept full", Trained(busiest_kits(problem), problem)
    if isinstance(problem, ProblemRange):
        return "a first order, then one level, for each problem", Trained(_BestLevelForEach(), problem)
    if not problem.demand_rate_cv:
        return "a first order, then one level", Trained(first_order_then_base_stock(problem), problem)

    rule = best_memoryless_rule(problem, reads_pipeline=observation in PIPELINE_MODES)
    env = gym.make(problem.env_id, problem=problem, observation="pipeline", action="quantity")
    memoryless = Trained(rule, env)
    if observation in COUNT_COLUMNS:
        counting = Trained(resolved_formula(problem), problem)
        if _cost_of(counting, problem) < _cost_of(memoryless, problem):
            return "the formula, solved again at each demand", counting
    return "the best rule found with no memory", memoryless


def _cost_of(candidate: Trained, problem: Problem) -> float:
    return score(candidate.agent, candidate.where, episodes=default_episodes(problem), seed=_SELECTION_SEED).cost
