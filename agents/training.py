"""Training an agent."""

import importlib.util
import os
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from threading import Event
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from finalphase.agents.agent import Agent
from finalphase.agents.isolation import deferred_interrupt, one_thread, private_randomness
from finalphase.agents.settings import Settings
from finalphase.envs import Problem
from finalphase.support.checks import one_of, whole
from finalphase.support.files import StrPath


def train(
    problem: Problem,
    seed: int = 0,
    settings: Settings | None = None,
    *,
    progress: Callable[[Agent], object] | None = None,
    tensorboard_log: StrPath | None = None,
    **changes: Any,
) -> Agent:
    """Train PPO on a problem. The same seed gives the same agent on the same machine.

    Ctrl-C stops early, warns, and returns what was learned, with ``agent.interrupted`` set.

    Args:
        progress: called with the agent before each rollout.
        tensorboard_log: a folder for TensorBoard logs.
        changes: single settings, such as ``steps=500_000``.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"train needs a finalphase.envs.Problem, not {problem!r}")
    for name in changes:
        one_of("a setting", name, [field.name for field in fields(Settings)])
    settings, seed = replace(settings or Settings(), **changes), whole("seed", seed)
    if tensorboard_log is not None and importlib.util.find_spec("tensorboard") is None:
        raise ModuleNotFoundError('TensorBoard logs need the tensorboard extra: pip install ".[tensorboard]"')

    with private_randomness(), one_thread(), deferred_interrupt() as pressed:
        agent = Agent(problem, settings, seed)
        if tensorboard_log is not None:
            agent.model.tensorboard_log = os.fspath(tensorboard_log)
        try:
            agent.model.learn(settings.steps, callback=_Supervisor(agent, progress, pressed))
        except KeyboardInterrupt:
            pressed.set()
    agent.model.logger.close()
    if pressed.is_set():
        agent.interrupted = True
        warnings.warn(f"training was interrupted after {agent.steps_trained:,} steps", stacklevel=2)
    return agent


class _Supervisor(BaseCallback):
    def __init__(self, agent: Agent, progress: Callable[[Agent], object] | None, stop: Event) -> None:
        super().__init__()
        self._agent, self._progress, self._stop = agent, progress, stop

    def _on_training_start(self) -> None:
        self.model._last_obs = self._agent.env.stagger()

    def _on_rollout_start(self) -> None:
        if self._progress is not None:
            self._progress(self._agent)

    def _on_step(self) -> bool:
        return not self._stop.is_set()
