"""Looking through the wrappers round a user's environment, in this process or a subprocess."""

from collections.abc import Callable, Iterator
from typing import Any

from finalphase.envs.core.env_base import Simulated
from finalphase.envs.core.simulator import Simulator


def layers(env: Any) -> Iterator[Any]:
    """The environment and all that it wraps in this process, outermost first."""
    yield env
    attributes = vars(env)  # not getattr: wrappers forward that to the layers below
    for inner in attributes.get("envs", [attributes[name] for name in ("venv", "env", "vector") if name in attributes]):
        yield from layers(inner)


def simulators_in(env: Any) -> list[Simulator]:
    """The simulators in this process, in the order of their copies."""
    return [layer.simulator for layer in layers(env) if isinstance(layer, Simulated)]


def has_subprocesses(env: Any) -> bool:
    """Whether this very layer keeps its copies in subprocesses."""
    return "processes" in getattr(env, "__dict__", ())


def call_on_copies(env: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of each environment that a generic vector environment holds."""
    base = env.unwrapped
    return list(base.call(method, *arguments) if hasattr(base, "call") else base.env_method(method, *arguments))


def on_each_base(env: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Call ``function(base, *arguments)`` for each finalphase environment within, wherever it lives."""
    if has_subprocesses(env.unwrapped):
        return call_on_copies(env, "run_on_base", function, *arguments)
    return [function(layer, *arguments) for layer in layers(env.unwrapped) if isinstance(layer, Simulated)]
