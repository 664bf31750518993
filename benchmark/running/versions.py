"""The versions that a run's result depends on."""

import platform
import sys
from importlib.metadata import distributions

_ALWAYS = ("finalphase", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch")


def loaded_versions() -> dict[str, str]:
    """Those of Python, of the packages that we build on, and of every other one that this process has imported."""
    imported = {name.partition(".")[0] for name in sys.modules}
    found: dict[str, str] = {}
    for package in distributions():
        name = package.name.lower().replace("_", "-")
        # The first word of each line of RECORD is a file's path.
        listing = package.read_text("top_level.txt") or package.read_text("RECORD") or ""
        modules = {line.partition("/")[0].partition(",")[0].removesuffix(".py") for line in listing.splitlines()}
        if name in _ALWAYS or modules & imported:
            found.setdefault(name, package.version)
    return {"python": platform.python_version(), **dict(sorted(found.items()))}
