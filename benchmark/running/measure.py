"""Doing one run: making the agent, then scoring it."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from finalphase import agents
from finalphase.agents.recipe.storage import GENERALIST, shipped_file
from finalphase.baselines.by_name import BASELINES_OF
from finalphase.benchmark.experiments.dials import dial_keywords
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS
from finalphase.benchmark.experiments.tracks import MODEL_FREE, RECIPES, SETTLING_ALONE, SHIPPED, UNTUNED, YARDSTICK
from finalphase.benchmark.running.closed_envs import is_open_subprocess_env
from finalphase.benchmark.running.functions import built_by_user, learner_of
from finalphase.benchmark.running.last_episodes import favour_short_episodes, last_episodes, warning_if_far_worse
from finalphase.benchmark.running.make_env import EnvMaker, cannot_take_the_spaces
from finalphase.benchmark.running.metering import StepMeter
from finalphase.benchmark.running.returned_agents import Placed, placed
from finalphase.benchmark.running.scores import Sampling, checkpoint_gap, final_scores
from finalphase.benchmark.running.scratch import Scratch
from finalphase.benchmark.running.store import empty_measurement
from finalphase.benchmark.running.versions import loaded_versions
from finalphase.benchmark.running.yardsticks import yardstick_for
from finalphase.envs import ProblemRange
from finalphase.envs.models import model_of
from finalphase.scoring.pricing.learning_regret import learning_regret

MAX_CHECKPOINTS = 100
_RECIPE_CHECKPOINTS = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)  # shares of its steps


def measure(run: Run, folder: Path) -> dict[str, Any]:
    """The results of a run. An agent of the recipe is also saved to ``agent.npz`` in the scratch ``folder``."""
    return _Measurement(run, folder).take()


def meter_for(track: str, settings: Mapping[str, Any], folder: Path) -> StepMeter:
    """The meter of a run with this scratch folder. Only the model-free track has a budget."""
    steps_folder = Scratch(folder).steps
    steps_folder.mkdir(exist_ok=True)
    budget = settings["steps"] if track == MODEL_FREE else math.inf
    fixed = {name: settings[name] for name in ("observation", "reward") if name in settings}
    return StepMeter(steps_folder, budget, fixed | dial_keywords(settings))


class _Measurement:
    """One run under way. Training never sees the scores of its checkpoints."""

    def __init__(self, run: Run, folder: Path) -> None:
        self._run = run
        self._seed = run.seed or 0
        self._sampling = Sampling(run.episodes, self._seed)
        self._scratch = Scratch(folder)
        self._meter = meter_for(run.track, run.settings, folder)
        self._result = empty_measurement()
        self._checkpoint_seconds = 0.0

    def take(self) -> dict[str, Any]:
        started = time.process_time()
        made = self._model_free_agent() if self._run.track == MODEL_FREE else self._model_aware_agent()
        if made is not None:
            self._result["cpu_seconds"] = round(time.process_time() - started - self._checkpoint_seconds, 2)
            self._score(made)
        self._result["versions"] = loaded_versions()
        return self._result

    def _model_aware_agent(self) -> Placed:
        run = self._run
        problem: Any = run.problem
        baselines = BASELINES_OF.get(model_of(problem), {})
        if run.agent in baselines:
            return Placed(baselines[run.agent](problem), problem)
        if run.agent in RECIPES:
            return Placed(self._trained_by_recipe(), problem)
        if run.agent == SHIPPED:
            return Placed(self._shipped(), problem)
        if run.agent == UNTUNED:
            model = agents.train_untuned(problem, self._seed, run.settings["steps"])
            self._result["steps"] = model.num_timesteps
            return Placed(model, model.get_env())
        return placed(built_by_user(run), run, self._meter)

    def _trained_by_recipe(self) -> object:
        settings = agents.Settings(**self._run.settings)
        if self._run.agent == SETTLING_ALONE:
            agent = agents.settle_untrained(self._run.problem, self._seed, settings)
        else:
            agent = agents.train(self._run.problem, self._seed, settings, progress=self._follow_recipe)
        agent.save(self._scratch.agent)
        self._result["steps"] = agent.steps_trained + agent.settling_steps
        return agent

    def _shipped(self) -> object:
        name = self._run.problem_name
        if NAMED_PROBLEMS.get(name) != self._run.problem:
            raise ValueError(f"no agent is shipped for {name}")
        return agents.load(shipped_file(GENERALIST if isinstance(self._run.problem, ProblemRange) else name))

    def _model_free_agent(self) -> Placed | None:
        """None if the learner cannot take the problem's spaces."""
        run = self._run
        meter = self._meter
        if run.agent == YARDSTICK:
            yardstick = yardstick_for(run.problem, meter.fixed.get("observation"))
            self._result["rule"] = yardstick.words
            return Placed(yardstick.rule, yardstick.where)
        learn = learner_of(run, self._checkpoint)
        try:
            returned = learn(EnvMaker(run.problem, meter, self._seed), run.settings["steps"], self._seed)
        except Exception as error:
            meter.check()
            if meter.used() or not cannot_take_the_spaces(error):
                raise
            self._result["unsupported"] = f"{type(error).__name__}: {error}"
            return None
        meter.check()  # even if the learner caught the error
        self._result["steps"] = meter.used()
        return placed(returned, run, meter)

    def _score(self, made: Placed) -> None:
        run = self._run
        result = self._result
        is_learner = run.track == MODEL_FREE and run.agent != YARDSTICK
        is_task_learner = is_learner and "task" in run.settings
        result.update(final_scores(run.problem, made.agent, made.where, self._sampling, is_task_learner))
        if result["curve"]:
            result["curve"].append((result["steps"], result["score"]["gap"]))
        if is_learner and result["steps"]:
            self._judge_training(made.where)

    def _judge_training(self, where: Any) -> None:
        """Add what the training episodes cost, as far as they were recorded."""
        result = self._result
        if is_open_subprocess_env(getattr(where, "unwrapped", None)):
            where.close()  # the subprocesses then hand in their journals
        journals = self._meter.journals()
        if favour_short_episodes(journals):
            journals = []
        result["learning_regret"] = learning_regret(self._run.problem, journals, result["steps"])
        result["last_episodes"] = last_episodes(self._run.problem, journals)
        warning = warning_if_far_worse(result["score"]["gap"], result["last_episodes"])
        if warning is None:
            return
        if "warning" in result:  # the score has a doubt of its own
            warning = f"{result['warning']}. Also, {warning}"
        result["warning"] = warning

    def _checkpoint(self, agent: object, env: object = None) -> None:
        """What a learner calls to add a point to its curve."""
        made = placed(agent if env is None else (agent, env), self._run, self._meter)
        # An early model-free policy is slow to score exactly, and far enough off for regret to do.
        self._add_point(self._meter.used(), made, method="regret")

    def _follow_recipe(self, agent: Any) -> None:
        due = _RECIPE_CHECKPOINTS[len(self._result["curve"]) :]
        if due and agent.steps_trained >= due[0] * agent.settings.steps:
            self._add_point(agent.steps_trained, Placed(agent, agent.problem), method=None)

    def _add_point(self, steps: int, made: Placed, method: str | None) -> None:
        curve = self._result["curve"]
        if len(curve) == MAX_CHECKPOINTS:
            raise ValueError(f"a run may hand in at most {MAX_CHECKPOINTS} checkpoints")
        started = time.process_time()
        curve.append((steps, checkpoint_gap(self._run.problem, made.agent, made.where, self._sampling, method)))
        self._checkpoint_seconds += time.process_time() - started
