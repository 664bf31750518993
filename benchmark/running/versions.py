"""The versions that a run's result depends on."""

import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import Distribution, distributions

_ALWAYS = ("finalphase", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch")


def versions_of(modules: Iterable[str]) -> dict[str, str]:
    """Those of Python, of the packages that we build on, and of every other one that has one of these modules."""
    imported = {name.partition(".")[0] for name in modules}
    packages = installed_packages().items()
    found = {name: version for name, (version, own) in packages if name in _ALWAYS or imported & own}
    return {"python": platform.python_version(), **dict(sorted(found.items()))}


def are_installed(versions: Mapping[str, str]) -> bool:
    """Whether a run would get these very versions now."""
    now = {name: version for name, (version, _) in installed_packages().items()} | versions_of(())
    return all(now.get(name) == version for name, version in versions.items())


@cache
def installed_packages() -> dict[str, tuple[str, set[str]]]:
    """Each one's version and top-level modules, by its name."""
    found: dict[str, tuple[str, set[str]]] = {}
    for package in distributions():
        metadata = package.metadata  # parsed anew at each use
        if "Name" in metadata:  # an interrupted install leaves none
            found.setdefault(metadata["Name"].lower().replace("_", "-"), (metadata["Version"], _modules_of(package)))
    return found


def _modules_of(package: Distribution) -> set[str]:
    """Each line of RECORD begins with a file's path, and then has a comma."""
    listing = package.read_text("top_level.txt") or package.read_text("RECORD") or ""
    return {line.partition("/")[0].partition(",")[0].removesuffix(".py") for line in listing.splitlines()}
