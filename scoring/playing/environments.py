"""The copy of a user's environment that a score plays in: in this process, with nothing that learns or records."""

import gc
import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from io import BytesIO
from threading import Lock, RLock
from typing import Any

import cloudpickle
import gymnasium as gym

from finalphase.envs import Problem
from finalphase.envs.core.env_base import Simulated
from finalphase.scoring.layers import has_subprocesses, layers, on_each_base, simulators_in
from finalphase.scoring.playing.copying import USE_WATCH, copied, recorder_message

# Layers that leave observations, actions and the end of an episode as they are.
_TRANSPARENT = {
    "gymnasium": {"Autoreset", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "SyncVectorEnv"}
    | {"ClipReward", "NormalizeReward", "TransformReward"},
    "stable_baselines3": {"DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"},
}
# Those that only record or show what passes, and are left out of the copy.
_RECORDERS = {
    "gymnasium": {"RecordVideo", "HumanRendering"},
    "stable_baselines3": {"VecVideoRecorder"},
    "minari": {"DataCollector"},
}
_FROZEN = {"training": False, "_update_running_mean": False}  # normalisers stop learning
_guarding_files = ContextVar("guarding_files", default=False)


def is_transparent(layer: Any) -> bool:
    """Whether a layer leaves observations, actions and the end of an episode as they are."""
    if _is_among(layer, {"stable_baselines3": {"VecNormalize"}}):
        return not layer.norm_obs
    return type(layer).__module__.startswith("finalphase.") or _is_among(layer, _TRANSPARENT)


def _is_among(layer: Any, names_by_package: dict[str, set[str]]) -> bool:
    return type(layer).__name__ in names_by_package.get(type(layer).__module__.partition(".")[0], ())


@contextmanager
def playable_copy(env: Any, agent: Any, pinned: Problem | None) -> Iterator[tuple[Any, Any]]:
    """Copies of an environment and of its agent. In a range's environment, every episode has the ``pinned`` problem."""
    base = env.unwrapped
    stand_ins = {id(base): brought_here(base)} if has_subprocesses(base) else {}
    for layer in (*layers(env), *(layers(stand_ins[id(base)]) if stand_ins else ())):
        if _is_among(layer, _RECORDERS):
            stand_ins[id(layer)] = vars(layer).get("venv") or layer.env
    with copied(env, agent, stand_ins) as (env_copy, agent_copy):
        for layer in layers(env_copy):
            vars(layer).update({name: value for name, value in _FROZEN.items() if name in vars(layer)})
            if {"_options", "_seeds"} <= vars(layer).keys():  # Stable-Baselines3 keeps these for its next reset
                layer._options = [{} for _ in layer._options]
            if isinstance(layer, gym.vector.SyncVectorEnv):
                layer.closed = True  # or its finaliser would close the copies of the user's wrappers
        yield prepared(env_copy, pinned), agent_copy


def prepared(env: Any, pinned: Problem | None) -> Any:
    """An environment of our own, whose steps count against no budget."""
    for simulator in simulators_in(env):
        vars(simulator).update(meter=None, pinned=pinned)
    return env


def brought_here(base: Any) -> Any:
    """A vector environment in this process, with a copy of what each of the subprocesses holds."""
    if not base.closed:
        parcels = on_each_base(base, _parcel)
        if failure := next((parcel for parcel in parcels if isinstance(parcel, str)), None):
            raise ValueError(f"a score plays on a copy, but a subprocess could not send one ({failure}): {USE_WATCH}")
        makers = [partial(pickle.loads, parcel) for parcel in parcels]
    else:  # only Gymnasium's keeps the way to make them again, and `modes_of` has refused any other
        makers = base.env_fns
    if isinstance(base, gym.vector.VectorEnv):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=base.metadata["autoreset_mode"])
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


class _ParcelPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if type(value).__name__ == "ResultsWriter":
            return type(None), ()
        if type(value) in (type(Lock()), type(RLock())):
            return RLock, ()
        if _is_among(value, _RECORDERS):
            return list.pop, ([value.env],)
        return super().reducer_override(value)


def _parcel(base: Simulated) -> bytes | str:
    """In a subprocess: its environment with all wrappers, pickled; or why that failed."""
    # A call from outside reaches only the base, which has no link to its wrappers: find them among all objects.
    wrappers = (found for found in gc.get_objects() if issubclass(type(found), gym.Wrapper) and "env" in vars(found))
    around = (wrapper for wrapper in wrappers if wrapper.unwrapped is base)
    stream = BytesIO()
    try:
        _ParcelPickler(stream).dump(max(around, key=lambda wrapper: len(list(layers(wrapper))), default=base))
    except Exception as error:  # raising would end the subprocess
        return str(error)
    return stream.getvalue()


@contextmanager
def files_guarded() -> Iterator[None]:
    """Refuse a wrapper at the moment that it opens a file to write. No copy could keep that from the user's files."""
    _install_guard()
    token = _guarding_files.set(True)
    try:
        yield
    finally:
        _guarding_files.reset(token)


@cache
def _install_guard() -> None:
    def guard(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _guarding_files.get() and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            callers = {
                frame.f_globals.get("__name__", "").partition(".")[0]
                for frame, _ in traceback.walk_stack(sys._getframe())
            }
            writes_a_cache = callers & {"numba", "importlib", "_frozen_importlib_external"}
            if not writes_a_cache and arguments[0] != os.devnull:
                raise ValueError(recorder_message(arguments[0]))

    sys.addaudithook(guard)
