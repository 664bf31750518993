"""Telling the user's code from that of libraries, and recognising a library's objects without importing it."""

import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path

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
