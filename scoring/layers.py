"""Looking into the user's objects: at whose code they are, and through the wrappers round an environment."""

import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import gymnasium as gym

from finalphase.envs.core.simulator import Simulator
from finalphase.envs.final_phase_env import Simulated

# A score relies on the classes of these packages, so they are libraries however they were installed.
_FRAMEWORKS = {
    "finalphase",
    "gymnasium",
    "jax",
    "jaxlib",
    "numba",
    "numpy",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}


def is_a(value: object, path: str) -> bool:
    """`isinstance`, for a class such as ``"torch.Tensor"``. If its module is not loaded, it has no instances."""
    module, _, name = path.rpartition(".")
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and issubclass(type(value), kind)


def package_of(module: str | None) -> str:
    """The top-level package of a module."""
    return (module or "").partition(".")[0]


def is_ours(value: object) -> bool:
    """Whether an object's own class is one of this project's."""
    return package_of(type(value).__module__) == "finalphase"


def is_library(module: str | None) -> bool:
    """Whether a module is Python's, a framework's or a published package's. All other code is the user's."""
    package = package_of(module)
    if package in _FRAMEWORKS:
        return True
    if package == "__main__" or package not in sys.modules:
        return False
    attributes = getattr(sys.modules[package], "__dict__", {})
    location = next(iter(attributes.get("__path__", ())), None) or attributes.get("__file__")
    if location is None:  # built into the interpreter, or made while the program runs, as Cython's own types are
        return package in sys.stdlib_module_names or package.startswith("_cython_")
    return _is_library_at(package, location)


@cache
def _is_library_at(package: str, location: str) -> bool:
    path = Path(location)
    if package in sys.stdlib_module_names:
        return path.suffix not in ("", ".py") or path.is_relative_to(sysconfig.get_path("stdlib"))
    for distribution in metadata.distributions(path=[str(path.parent)]):
        installed_files = "\n" + (distribution.read_text("RECORD") or "")
        if f"\n{path.name}/" in installed_files or f"\n{path.name}," in installed_files:
            return not _was_installed_from_a_folder(distribution)
    return False


def _was_installed_from_a_folder(distribution: metadata.Distribution) -> bool:
    """As by ``pip install .``. Conda's packages carry the same mark, from the day that they were built."""
    origin = distribution.read_text("direct_url.json") or ""
    installer = distribution.read_text("INSTALLER") or ""
    return '"dir_info"' in origin and installer.strip() != "conda"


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
