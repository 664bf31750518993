"""Looking through the wrappers round a user's environment, in this process or a subprocess."""

import gc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from finalphase.support.arrays import Floats

# Layers that leave observations, actions and the end of an episode as they are.
_TRANSPARENT = {
    "gymnasium": {
        "AsyncVectorEnv",
        "Autoreset",
        "ClipReward",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "SyncVectorEnv",
        "TransformReward",
    },
    "stable_baselines3": {"DummyVecEnv", "Monitor", "SubprocVecEnv", "VecCheckNan", "VecMonitor"},
}
_outermost: dict[Any, Any] = {}  # in a subprocess, by its base environment


@dataclass(frozen=True)
class Statistics:
    """What a normalising wrapper has learned of the observations."""

    count: float
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Layer:
    """The facts about one wrapper, or about the environment itself."""

    name: str
    transparent: bool
    has_masks: bool
    statistics: Statistics | None


def inspect_layers(env: Any) -> list[Layer]:
    """The facts about every layer, outermost first."""
    return [layer for found in on_each_process(env, _describe) for layer in found]


def on_each_process(env: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Call ``function(layers, *arguments)`` here, and in each subprocess with the layers that live there."""
    results = [function(list(layers(env)), *arguments)]
    if "processes" in vars(env.unwrapped):
        results += call_on_copies(env, "run_on_base", _in_subprocess, function, arguments)
    return results


def call_on_copies(env: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of the innermost environment, or of each one that a generic vector environment holds."""
    base = env.unwrapped
    if hasattr(type(base), method):
        return [getattr(base, method)(*arguments)]
    return list(base.call(method, *arguments) if hasattr(base, "call") else base.env_method(method, *arguments))


def layers(env: Any) -> Iterator[Any]:
    """The environment and all that it wraps in this process, outermost first."""
    yield env
    own = vars(env)  # not getattr: wrappers forward that to the layers below
    for inner in own.get("envs", [own[name] for name in ("venv", "env", "vector") if name in own]):
        yield from layers(inner)


def _in_subprocess(base: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    if base not in _outermost:
        # A call from outside reaches only the base, which has no link to its wrappers: find them among all objects.
        wrappers = (own for own in gc.get_objects() if issubclass(type(own), gym.Wrapper) and "env" in vars(own))
        around = (own for own in wrappers if own.unwrapped is base)
        _outermost[base] = max(around, key=lambda own: len(list(layers(own))), default=base)
    return function(list(layers(_outermost[base])), *arguments)


def _describe(found: list[Any]) -> list[Layer]:
    described = []
    for layer in found:
        kind, own = type(layer), vars(layer)
        package = kind.__module__.partition(".")[0]
        transparent = package == "finalphase" or kind.__name__ in _TRANSPARENT.get(package, ())
        running = own.get("obs_rms") if own.get("norm_obs", True) else None
        if (package, kind.__name__) == ("stable_baselines3", "VecNormalize") and running is None:
            transparent = True  # it scales rewards alone
        if isinstance(running, dict):
            running = next(iter(running.values()), None)
        statistics = None
        if running is not None and all(hasattr(running, name) for name in ("count", "mean", "var")):
            statistics = Statistics(float(running.count), np.array(running.mean), np.array(running.var))
        has_masks = hasattr(kind, "action_masks") or "action_masks" in own
        described.append(Layer(kind.__name__, transparent, has_masks, statistics))
    return described


def mask_reader(env: Any) -> Callable[[], Any]:
    """A function that gives the current action masks of an environment that has them."""
    for layer in layers(env):
        if isinstance(layer, gym.Env) and not isinstance(env, gym.Env):
            break  # each copy has its own
        if hasattr(type(layer), "action_masks") or "action_masks" in vars(layer):
            return lambda layer=layer: np.asarray(layer.action_masks())  # type: ignore[misc]
    return lambda: np.stack(call_on_copies(env, "action_masks"))
