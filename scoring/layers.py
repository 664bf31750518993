"""Looking through the wrappers round a user's environment, in this process or a subprocess."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar

import gymnasium as gym

from finalphase.envs.core.simulator import Simulator
from finalphase.envs.final_phase_env import Simulated
from finalphase.scoring.libraries import is_a

# Gymnasium's single and vector environments and Stable-Baselines3's have no base class in common.
AnyEnv: TypeAlias = Any
Result = TypeVar("Result")


def is_env(value: object) -> bool:
    """Whether an object is an environment or a wrapper, of Gymnasium or of Stable-Baselines3."""
    return issubclass(type(value), gym.Env | gym.vector.VectorEnv) or is_a(
        value, "stable_baselines3.common.vec_env.VecEnv"
    )


def layers(env: AnyEnv) -> Iterator[AnyEnv]:
    """The environment and all that it wraps in this process, outermost first."""
    yield env
    attributes = vars(env)  # not getattr: wrappers forward that to the layers below
    held = attributes.get("envs")
    if not isinstance(held, list | tuple):
        held = [attributes.get(name) for name in ("venv", "env", "vector")]
    for inner in held:
        if hasattr(inner, "step"):
            yield from layers(inner)


def simulators_in(env: AnyEnv) -> list[Simulator]:
    """The simulators in this process, in the order of their copies."""
    return [layer.simulator for layer in layers(env) if isinstance(layer, Simulated)]


def spaces_of(env: AnyEnv) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation space and the action space of one copy."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def has_subprocesses(env: AnyEnv) -> bool:
    """Whether this very layer keeps its copies in subprocesses."""
    return isinstance(env, gym.vector.AsyncVectorEnv) or is_a(env, "stable_baselines3.common.vec_env.SubprocVecEnv")


def call_on_copies(env: AnyEnv, method: str, *arguments: object) -> list[Any]:
    """Call a method of each environment that a generic vector environment holds."""
    base = env.unwrapped
    if hasattr(base, "call"):
        return list(base.call(method, *arguments))
    return list(base.env_method(method, *arguments))


def on_each_base(env: AnyEnv, function: Callable[..., Result], *arguments: object) -> list[Result]:
    """Call ``function(base, *arguments)`` for each finalphase environment within, wherever it lives."""
    if has_subprocesses(env.unwrapped):
        return call_on_copies(env, "run_on_base", function, *arguments)
    return [function(layer, *arguments) for layer in layers(env.unwrapped) if isinstance(layer, Simulated)]
