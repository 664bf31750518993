"""Training an agent."""

import importlib.util
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from threading import Event
from typing import Any, overload

from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.type_aliases import MaybeCallback

from finalphase.agents.isolation import deferred_interrupt, one_thread
from finalphase.agents.recipe.generalist.agent import RangeAgent
from finalphase.agents.recipe.kits.agent import KitAgent
from finalphase.agents.recipe.loading import new_agent
from finalphase.agents.recipe.part.agent import Agent
from finalphase.agents.recipe.ppo import Learner, falling_rate
from finalphase.agents.recipe.settings import Settings
from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import known_keywords, whole
from finalphase.support.files import StrPath
from finalphase.support.randomness import private_randomness

_SHORT_RUN = 100  # rollouts


@overload
def train(problem: Problem, seed: int = 0, settings: Settings | None = None, **options: Any) -> Agent: ...
@overload
def train(problem: ProblemRange, seed: int = 0, settings: Settings | None = None, **options: Any) -> RangeAgent: ...
@overload
def train(problem: KitProblem, seed: int = 0, settings: Settings | None = None, **options: Any) -> KitAgent: ...
def train(
    problem: AnyProblem,
    seed: int = 0,
    settings: Settings | None = None,
    *,
    progress: Callable[[Any], object] | None = None,
    callback: MaybeCallback = None,
    tensorboard_log: StrPath | None = None,
    **changes: Any,
) -> Learner:
    """Train PPO with the recipe. The same seed gives the same agent on the same machine.

    Ctrl-C stops early, warns, and returns what was learned, with ``agent.interrupted`` set.

    Args:
        problem: a `Problem`, a `ProblemRange` or a `KitProblem`.
        seed: fixes the first weights, the demands and the exploration.
        settings: by default, the recipe for that type of problem.
        progress: called with the agent before each rollout.
        callback: Stable-Baselines3 callbacks, as ``model.learn`` takes them.
        tensorboard_log: a folder for TensorBoard logs.
        changes: single settings, such as ``steps=500_000``.

    Returns:
        An `Agent`, a `RangeAgent` or a `KitAgent`.
    """
    model_of(problem, "train")
    known_keywords(changes, [field.name for field in fields(Settings)], "unknown setting")
    settings, seed = replace(settings or Settings.default_for(problem), **changes), whole("seed", seed)
    settings.check_for(problem)
    if tensorboard_log is not None and importlib.util.find_spec("tensorboard") is None:
        raise ModuleNotFoundError('TensorBoard logs need the tensorboard extra: pip install ".[tensorboard]"')

    with private_randomness(), one_thread(), deferred_interrupt() as pressed:
        agent = new_agent(problem, settings, seed)
        if tensorboard_log is not None:
            agent.model.tensorboard_log = os.fspath(tensorboard_log)
        given = [] if callback is None else callback if isinstance(callback, list | tuple) else [callback]
        callbacks = [each if isinstance(each, BaseCallback) else ConvertCallback(each) for each in given]
        try:
            _learn(agent, [_Supervisor(agent, progress, pressed), *callbacks])
            if settings.settle and agent.steps_trained >= settings.steps:
                agent.settle()
        except KeyboardInterrupt:
            pressed.set()
    agent.model.logger.close()
    if pressed.is_set():
        agent.interrupted = True
        warnings.warn(f"training was interrupted after {agent.steps_trained:,} steps", stacklevel=2)
    return agent


def settle_untrained(problem: AnyProblem, seed: int, settings: Settings) -> Learner:
    """Settling with no PPO before it, to show how much it can do alone."""
    with private_randomness(), one_thread():
        agent = new_agent(problem, settings, seed)
        agent.settle()
    return agent


def _learn(agent: Learner, callbacks: list[BaseCallback]) -> None:
    """A long run's learning rate falls all the way to 0. A short one cannot spare its last update."""
    model, settings = agent.model, agent.settings
    rollouts = math.ceil(settings.steps / (model.n_steps * model.n_envs))
    further = model.lr_schedule
    model.lr_schedule = partial(falling_rate, settings.learning_rate, least_share=(rollouts < _SHORT_RUN) / rollouts)
    try:
        model.learn(settings.steps, callback=callbacks)
    finally:
        model.lr_schedule = further


class _Supervisor(BaseCallback):
    def __init__(self, agent: Learner, progress: Callable[[Any], object] | None, stop: Event) -> None:
        super().__init__()
        self._agent, self._progress, self._stop = agent, progress, stop

    def _on_training_start(self) -> None:
        self.model._last_obs = self._agent.env.stagger()

    def _on_rollout_start(self) -> None:
        if self._progress is not None:
            self._progress(self._agent)

    def _on_step(self) -> bool:
        return not self._stop.is_set()
