"""The copy of a user's environment that a score plays in: in this process, with nothing that learns or records."""

import gc
import pickle
import sys
from collections.abc import Callable
from functools import partial
from inspect import isroutine
from io import BytesIO
from threading import Lock, RLock
from typing import Any

import cloudpickle
import gymnasium as gym

from finalphase.envs import Problem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.env_base import Simulated
from finalphase.envs.models import SingleProblem, model_of
from finalphase.scoring.layers import AnyEnv, has_subprocesses, layers, on_each_base, simulators_in
from finalphase.scoring.libraries import is_a, is_library, is_ours, package_of
from finalphase.scoring.playing.copying import (
    MONITOR_FILE,
    copy_together,
    looks_up_globals,
    reached_by_classes,
    without_finaliser,
)
from finalphase.scoring.playing.interfaces import USE_WATCH, owner_of
from finalphase.scoring.playing.misleading import misleading
from finalphase.support.arrays import Observations

# The libraries' own layers that leave observations, actions and the end of an episode as they are.
_TRANSPARENT = {
    "gymnasium": {
        "Autoreset",
        "ClipReward",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "SyncVectorEnv",
        "TransformReward",
    },
    "stable_baselines3": {"DummyVecEnv", "Monitor", "VecCheckNan", "VecMonitor"},
}
_NORMALISER = {"stable_baselines3": {"VecNormalize"}}
# Those that only record or show what passes. The copy leaves them out.
_RECORDERS = {
    "gymnasium": {"RecordVideo", "HumanRendering"},
    "stable_baselines3": {"VecVideoRecorder"},
    "minari": {"DataCollector"},
}
# Stable-Baselines3's and Gymnasium's switches for a normaliser's learning.
_LEARNING_SWITCHES = ("training", "_update_running_mean")


class UsersEnv:
    """A user's environment. It is only ever read.

    Attributes:
        layers: all of them, with copies of those that live in subprocesses.
        wrapper: the name of the first layer that may change what the agent sees or does; None if none may.
        only_normalises: whether that is a ``VecNormalize``, and there is no other such layer.
    """

    def __init__(self, env: AnyEnv) -> None:
        self.env = env
        self.modes = modes_of(env)
        self.layers = list(layers(env))
        self._stand_ins: dict[int, AnyEnv] = {}
        if has_subprocesses(env.unwrapped):
            local = _brought_here(env.unwrapped)
            self._stand_ins[id(env.unwrapped)] = local
            for layer in layers(local):
                layer.__class__ = without_finaliser(type(layer))
                self.layers.append(layer)
        for layer in self.layers:
            if _is_among(layer, _RECORDERS):
                self._stand_ins[id(layer)] = vars(layer).get("venv") or layer.env
        kept = (layer for layer in self.layers if id(layer) not in self._stand_ins)
        wrappers = [layer for layer in kept if not _is_transparent(layer)]
        self.wrapper = type(wrappers[0]).__name__ if wrappers else None
        self.only_normalises = len(wrappers) == 1 and _is_among(wrappers[0], _NORMALISER)

    def originals_within_reach(self, agent: object) -> list[object]:
        """The layers, the simulators and the agent, if the user's code may reach any where no copy can redirect it."""
        originals = [*self.layers, *simulators_in(self.env)]
        if not isroutine(owner_of(agent)):
            originals.append(owner_of(agent))
        reached = set(map(id, reached_by_classes([self.env, agent], self._stand_ins)))
        is_named = not reached.isdisjoint(map(id, originals))
        return originals if is_named or looks_up_globals([self.env, agent], self._stand_ins) else []

    def copy_with(self, others: list[Any], pinned: Problem | None, truth: SingleProblem | None) -> list[Any]:
        """Copies of the environment and of what may refer to it, in this order. It plays ``truth``, if given."""
        stand_ins = dict(self._stand_ins)
        if truth is not None:
            simulators = [layer.simulator for layer in self.layers if isinstance(layer, Simulated)]
            stand_ins.update({id(simulator): misleading(simulator, pinned, truth) for simulator in simulators})
        env, *copies = copy_together([self.env, *others], stand_ins)
        for layer in layers(env):
            attributes: dict[str, Any] = layer.__dict__
            for switch in _LEARNING_SWITCHES:
                if switch in attributes:
                    attributes[switch] = False
            if is_a(layer, "stable_baselines3.common.vec_env.VecEnv") and "_options" in attributes:
                layer._options = [{} for _ in layer._options]  # they were meant for the user's next reset
        set_up(env, pinned)
        return [env, *copies]


def bare_env(
    modes: BaseModes, pinned: Problem | None, truth: SingleProblem | None, copies: int | None = None
) -> AnyEnv:
    """A new environment with these modes and dials and no wrapper: a single one, or a vector of so many copies."""
    model = model_of(modes.problem)
    keywords = {"observation": modes.observation, "action": modes.action, **modes.dials}
    env: AnyEnv
    if copies is None:
        env = model.env_type(modes.problem, reward=modes.reward, **keywords)
    else:
        env = model.vector_env_type(copies, modes.problem, **keywords)
    if truth is not None:
        env.simulator = misleading(env.simulator, pinned, truth)
    set_up(env, pinned)
    return env


def set_up(env: AnyEnv, pinned: Problem | None) -> None:
    """Let a score's environment count against no budget and, if it is a range's, play only the ``pinned`` problem."""
    for simulator in simulators_in(env):
        vars(simulator).update(meter=None, pinned=pinned)


def has_users_layer(env: AnyEnv) -> bool:
    """Whether the user wrote one of the wrappers. What a library's wrappers do is known, but such a one may do more."""
    return not all(is_library(type(layer).__module__) for layer in layers(env))


def scaling_in(env: AnyEnv) -> Callable[[Observations], Observations] | None:
    """What the ``VecNormalize`` in a score's environment does to observations. It is frozen, so that is a function."""
    for layer in layers(env):
        if _is_among(layer, _NORMALISER) and layer.norm_obs:
            scale: Callable[[Observations], Observations] = layer.normalize_obs
            return scale
    return None


def _is_transparent(layer: AnyEnv) -> bool:
    if _is_among(layer, _NORMALISER):
        return not layer.norm_obs
    return is_ours(layer) or _is_among(layer, _TRANSPARENT)


def _is_among(layer: object, classes_by_package: dict[str, set[str]]) -> bool:
    """Whether a layer is of one of these very classes. A subclass may do anything."""
    kind = type(layer)
    return kind.__name__ in classes_by_package.get(package_of(kind.__module__), ())


def _brought_here(base: AnyEnv) -> AnyEnv:
    """A vector environment in this process, with a copy of what each of the subprocesses holds."""
    if base.closed:  # only Gymnasium's keeps the way to make them again, and `modes_of` has refused any other
        makers = base.env_fns
    else:
        makers = []
        for parcel in on_each_base(base, _pickled_with_wrappers):
            if isinstance(parcel, str):
                raise ValueError(
                    f"a score plays on a copy, but a subprocess could not send one ({parcel}): {USE_WATCH}"
                )
            makers.append(partial(pickle.loads, parcel))
    if isinstance(base, gym.vector.VectorEnv):
        return gym.vector.SyncVectorEnv(makers, autoreset_mode=base.metadata["autoreset_mode"])
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


def _pickled_with_wrappers(base: Simulated) -> bytes | str:
    """In a subprocess: its environment with all wrappers, pickled; or why that failed."""
    # A call from outside reaches only the base, which has no link to its wrappers: find them among all objects.
    # To ask for a wrapper itself would end the subprocess whenever plain pickle cannot send it.
    wrappers = (found for found in gc.get_objects() if issubclass(type(found), gym.Wrapper) and "env" in vars(found))
    around = (wrapper for wrapper in wrappers if wrapper.unwrapped is base)
    outermost = max(around, key=lambda wrapper: len(list(layers(wrapper))), default=base)
    stream = BytesIO()
    try:
        _SubprocessPickler(stream).dump(outermost)
    except Exception as error:  # raising would end the subprocess
        return str(error)
    return stream.getvalue()


class _SubprocessPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves behind what must not travel: a monitor's file, locks, recorders and finalisers."""

    def reducer_override(self, value: Any) -> Any:
        if is_a(value, MONITOR_FILE):
            return type(None), ()
        if type(value) in (type(Lock()), type(RLock())):
            return RLock, ()
        if _is_among(value, _RECORDERS):
            return list.pop, ([value.env],)  # it loads as the environment that it wraps
        if hasattr(type(value), "__del__") and not is_library(type(value).__module__) and hasattr(value, "__dict__"):
            return _blank, (type(value),), vars(value)
        return super().reducer_override(value)


def _blank(kind: type) -> object:
    return object.__new__(without_finaliser(kind))
