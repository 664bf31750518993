"""The versions that a run's result depends on."""

import platform
import sys
from importlib.metadata import Distribution, distributions

_ALWAYS = ("finalphase", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch")


def loaded_versions() -> dict[str, str]:
    """Those of Python, of the packages that we build on, and of every other one that this process has imported."""
    imported = {name.partition(".")[0] for name in sys.modules}
    found: dict[str, str] = {}
    for package in distributions():
        metadata = package.metadata  # parsed anew at each use
        name = metadata["Name"].lower().replace("_", "-")
        if name in _ALWAYS or imported & _modules_of(package):
            found.setdefault(name, metadata["Version"])
    return {"python": platform.python_version(), **dict(sorted(found.items()))}


def _modules_of(package: Distribution) -> set[str]:
    """Its top-level modules. Each line of RECORD begins with a file's path, and then has a comma."""
    listing = package.read_text("top_level.txt") or package.read_text("RECORD") or ""
    return {line.partition("/")[0].partition(",")[0].removesuffix(".py") for line in listing.splitlines()}
