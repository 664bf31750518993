"""Scoring an agent whose subprocess environment was closed before the learner returned.

Each subprocess saves its environment as it ends, with all its wrappers and whatever statistics they have gathered.
The run then puts those copies in the place of the closed subprocesses.
"""

import os
import pickle
import traceback
from contextlib import suppress
from functools import partial
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from finalphase.support.files import atomic


def save_env_at_exit(folder: Path) -> None:
    """In a subprocess, during a step: have the environment that is being stepped saved when the process ends."""
    # An environment has no link to its wrappers, but each of them is in the middle of its own `step` just now.
    callers = [frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None)]
    stepping = [caller for caller in callers if isinstance(caller, gym.Env)]
    if stepping:
        Finalize(None, _save, (stepping[-1], _file_of(os.getpid(), folder)), exitpriority=0)


def is_open_subprocess_env(env: object) -> bool:
    """Whether this very layer keeps its copies in subprocesses that still run."""
    attributes = getattr(env, "__dict__", {})
    return "processes" in attributes and not attributes.get("closed")


def reopened(env: Any, folder: Path) -> Any:
    """The environment, with copies in this process in the place of any closed subprocesses within it."""
    attributes = getattr(env, "__dict__", {})  # not getattr on env: a wrapper passes that on to the layers below
    if "processes" in attributes and attributes.get("closed"):
        return _rebuilt(env, folder)
    for name in ("venv", "env"):
        if name in attributes:
            attributes[name] = reopened(attributes[name], folder)
    return env


def _rebuilt(closed: Any, folder: Path) -> Any:
    files = [_file_of(process.pid, folder) for process in closed.processes]
    if not all(file.exists() for file in files):
        return closed  # it took no step, or could not be saved: the score knows what can still be done with it
    makers = [partial(pickle.loads, file.read_bytes()) for file in files]
    if isinstance(closed, gym.vector.VectorEnv):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=closed.metadata["autoreset_mode"])
    from finalphase.agents.vec_env import in_this_process  # it needs Stable-Baselines3, as the closed one did

    return in_this_process(makers)


def _file_of(process: int, folder: Path) -> Path:
    return folder / f"{process}.env"


def _save(env: gym.Env[Any, Any], file: Path) -> None:
    layer = env
    while isinstance(layer, gym.Wrapper):
        if "results_writer" in vars(layer):  # the file of Stable-Baselines3's Monitor, which cannot be pickled
            vars(layer)["results_writer"] = None
        layer = layer.env
    # A user's wrapper may hold anything. If it cannot be saved, that matters only if the learner returns it closed.
    with suppress(Exception):
        if file.parent.is_dir():
            with atomic(file) as stream:
                cloudpickle.dump(env, stream)
