"""Training an agent for any type of problem, by PPO and then settling, and loading one from its file."""

import importlib.util
import math
import os
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from threading import Event
from typing import Any, overload

import torch
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.type_aliases import MaybeCallback

from finalphase.agents.isolation import deferred_interrupt, one_thread
from finalphase.agents.optimiser import falling_rate
from finalphase.agents.recipe.generalist.agent import RangeAgent
from finalphase.agents.recipe.kits.agent import KitAgent
from finalphase.agents.recipe.part.agent import Agent
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.storage import locate, read_agent
from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.models import AnyProblem, model_of
from finalphase.support.checks import known_keywords, whole
from finalphase.support.files import StrPath
from finalphase.support.randomness import private_randomness

AnyAgent = Agent | RangeAgent | KitAgent
Progress = Callable[[AnyAgent], object]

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
    progress: Progress | None = None,
    settling_progress: Progress | None = None,
    callback: MaybeCallback = None,
    tensorboard_log: StrPath | None = None,
    **changes: Any,
) -> AnyAgent:
    """Train the recipe's PPO, and then settle its orders. The same seed gives the same agent on the same machine.

    Ctrl-C stops either stage early, warns, and returns what was learned, with ``agent.interrupted`` set.

    Args:
        problem: a `Problem`, a `ProblemRange` or a `KitProblem`.
        seed: fixes the first weights, the demands and the exploration.
        settings: by default, the recipe for that type of problem.
        progress: called with the agent before each of PPO's rollouts.
        settling_progress: called with the agent many times while it settles. The first call shows it as PPO left it.
        callback: Stable-Baselines3 callbacks, as ``model.learn`` takes them.
        tensorboard_log: a folder for TensorBoard logs.
        changes: single settings, such as ``steps=500_000``, or ``settle=False`` for PPO alone.

    Returns:
        An `Agent`, a `RangeAgent` or a `KitAgent`.
    """
    model_of(problem, "train")
    known_keywords(changes, [field.name for field in fields(Settings)], "unknown setting")
    settings = replace(settings or Settings.default_for(problem), **changes)
    settings.check_for(problem)
    seed = whole("seed", seed)
    if tensorboard_log is not None and importlib.util.find_spec("tensorboard") is None:
        raise ModuleNotFoundError('TensorBoard logs need the tensorboard extra: pip install ".[tensorboard]"')

    def on_settling_step() -> None:
        if ctrl_c.is_set():
            raise KeyboardInterrupt
        if settling_progress is not None:
            settling_progress(agent)

    with private_randomness(), one_thread(), deferred_interrupt() as ctrl_c:
        agent = new_agent(problem, settings, seed)
        if tensorboard_log is not None:
            agent.model.tensorboard_log = os.fspath(tensorboard_log)
        try:
            _run_ppo(agent, [_Supervisor(agent, progress, ctrl_c), *_callback_list(callback)])
            ppo_finished = agent.steps_trained >= settings.steps  # a callback may have stopped it
            if settings.settle and ppo_finished:
                agent.settle(on_settling_step)
        except KeyboardInterrupt:
            ctrl_c.set()
    agent.model.logger.close()

    if ctrl_c.is_set():
        agent.interrupted = True
        of_settling = f", and {agent.settling_steps:,} of settling" if agent.settling_steps else ""
        warnings.warn(f"training was interrupted after {agent.steps_trained:,} steps{of_settling}", stacklevel=2)
    return agent


def settle_untrained(problem: AnyProblem, seed: int, settings: Settings) -> AnyAgent:
    """Settling with no PPO before it, to show how much it can do alone."""
    with private_randomness(), one_thread():
        agent = new_agent(problem, settings, seed)
        if not isinstance(agent, Agent):
            raise ValueError(f"the recipe for a {type(problem).__name__} has no settling")
        agent.settle()
    return agent


def _run_ppo(agent: AnyAgent, callbacks: list[BaseCallback]) -> None:
    """Train a new agent for the steps in its settings."""
    model = agent.model
    settings = agent.settings
    rollouts = math.ceil(settings.steps / (model.n_steps * model.n_envs))
    # A long run's learning rate falls all the way to 0. A short one cannot spare its last update.
    least_share = 1 / rollouts if rollouts < _SHORT_RUN else 0.0

    schedule_for_further_training = model.lr_schedule
    model.lr_schedule = partial(falling_rate, settings.learning_rate, least_share=least_share)
    try:
        model.learn(settings.steps, callback=callbacks)
    finally:
        model.lr_schedule = schedule_for_further_training


def _callback_list(callback: MaybeCallback) -> list[BaseCallback]:
    if callback is None:
        return []
    given = callback if isinstance(callback, list | tuple) else [callback]
    return [each if isinstance(each, BaseCallback) else ConvertCallback(each) for each in given]


class _Supervisor(BaseCallback):
    """Spreads the copies over the horizon, reports PPO's progress, and stops it after Ctrl-C."""

    def __init__(self, agent: AnyAgent, progress: Progress | None, ctrl_c: Event) -> None:
        super().__init__()
        self._agent = agent
        self._progress = progress
        self._ctrl_c = ctrl_c

    def _on_training_start(self) -> None:
        self.model._last_obs = self._agent.env.stagger()  # `learn` has started all copies at time 0

    def _on_rollout_start(self) -> None:
        if self._progress is not None:
            self._progress(self._agent)

    def _on_step(self) -> bool:
        return not self._ctrl_c.is_set()


def new_agent(problem: AnyProblem, settings: Settings, seed: int) -> AnyAgent:
    """An agent that has learned nothing yet."""
    if isinstance(problem, ProblemRange):
        return RangeAgent(problem, settings, seed)
    if isinstance(problem, KitProblem):
        return KitAgent(problem, settings, seed)
    return Agent(problem, settings, seed)


def load(path: StrPath) -> Any:  # not `AnyAgent`, which every caller would have to narrow
    """Read a saved `Agent`, `RangeAgent` or `KitAgent`.

    If no such file exists, a suite problem's name gives the agent shipped for it, and so does ``"generalist"``.

    Args:
        path: a file that an agent's ``save`` wrote, in this or an earlier release.
    """
    stored = read_agent(locate(path))
    with private_randomness():
        agent = new_agent(stored["problem"], stored["settings"], stored["seed"])
    weights = {name: torch.from_numpy(array) for name, array in stored["weights"].items()}
    try:
        agent.network.load_state_dict(weights)
    except RuntimeError:
        raise ValueError(f"{path} is damaged: its weights do not fit its problem and settings") from None

    agent.steps_trained = stored["steps_trained"]
    agent.model.num_timesteps = agent.steps_trained
    agent.settling_steps = stored["settling_steps"]
    agent.interrupted = stored["interrupted"]
    agent.set_exploration(stored["exploration"])
    agent.set_cutoff(stored["cutoff"])
    agent.env.scale = stored["reward_scale"]
    # Further training should not meet the same demands again.
    agent.env.seed(derived_seed(agent.seed, f"training on from {agent.steps_trained}"))
    return agent
