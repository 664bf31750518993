"""A user's ``module:callable``: finding its files, so that they can be fingerprinted and sent to other machines."""

import ast
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from finalphase.support.files import StrPath, to_json

MAX_SOURCE_BYTES = 20 * 2**20
MAX_DATA_BYTES = 500 * 2**20


@dataclass(frozen=True)
class UserCode:
    """The files of a user's agent, as they were when the benchmark was planned.

    Attributes:
        package: the name of the top-level module.
        root: the folder that holds it; None if it is installed.
        files: by their path below ``root``: its source, and that of the neighbours that it imports.
        installed: the hash of every file of an installed package, by its path below the package's parent.
        data: the data files that the user named, by their path below the current folder.
    """

    package: str
    root: str | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    installed: Mapping[str, str] = field(default_factory=dict)
    data: Mapping[str, bytes] = field(default_factory=dict)

    @cached_property
    def digests(self) -> dict[str, dict[str, str]]:
        """The hash of each file, by group."""
        groups = {"files": self.files, "data": self.data}
        hashed = {
            group: {name: digest(file) for name, file in sorted(files.items())} for group, files in groups.items()
        }
        return {**hashed, "installed": dict(self.installed)}

    @property
    def fingerprint(self) -> str:
        """A hash of all of it."""
        return fingerprint(self.digests)


def digest(content: bytes) -> str:
    """The hash of one file's content."""
    return hashlib.sha256(content).hexdigest()


def fingerprint(value: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return digest(to_json(value).encode())[:20]


def find_code(reference: str) -> UserCode:
    """Read the user's module and the neighbours that it imports, or hash its whole package if that is installed."""
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"agent {reference!r} must have the form module:callable, as in my_agent:build")
    path, package = module.replace(".", "/"), module.partition(".")[0]
    roots = [Path.cwd(), *(Path(entry).absolute() for entry in sys.path)]
    root = next((root for root in roots for end in (".py", "/__init__.py") if (root / (path + end)).is_file()), None)
    if root is None or {"site-packages", "dist-packages"} & set(root.parts):
        try:
            importlib.import_module(module)
        except Exception as error:  # the module's own code may raise anything
            raise ValueError(f"cannot import agent {reference!r}: {error}") from None
        return UserCode(
            package, installed={name: digest(file.read_bytes()) for name, file in installed_files(package).items()}
        )
    # A package found elsewhere is as good as installed. In the current folder, other files may be a run's own output.
    found = {} if root == Path.cwd() else _by_path(root, _files_below(root / package))
    files: dict[str, bytes] = {}
    waiting = [package]
    while waiting:
        for relative, file in _by_path(root, _sources_of(root / waiting.pop())).items():
            if relative not in files:
                files[relative] = file.read_bytes()
                if sum(map(len, files.values())) > MAX_SOURCE_BYTES:
                    raise ValueError(f"the source of {reference!r} is past the limit of 20 MB: install it instead")
                waiting += (name for name in _imported_names(files[relative]) if name != "finalphase")
    others = _read({name: file for name, file in found.items() if name not in files}, f"the package {package}")
    return UserCode(package, str(root), files | others)


def installed_files(package: str) -> dict[str, Path]:
    """Every file of an importable package or module."""
    spec = importlib.util.find_spec(package)
    places: Any = (
        [] if spec is None else spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
    )
    return {
        name: file for place in map(Path, places) for name, file in _by_path(place.parent, _files_below(place)).items()
    }


def read_data(paths: Sequence[StrPath]) -> dict[str, bytes]:
    """The files that the user named, and those in the folders named."""
    found = {}
    for given in paths:
        path = Path(os.path.abspath(given))
        if not path.exists():
            raise FileNotFoundError(f"the data file {given} does not exist")
        if not path.is_relative_to(Path.cwd()):
            raise ValueError(
                f"the data file {given} is outside the current folder, so it cannot travel: move or link it"
            )
        found.update(_by_path(Path.cwd(), _files_below(path)))
    return _read(found, "the data")


def _read(files: Mapping[str, Path], what: str) -> dict[str, bytes]:
    if sum(file.stat().st_size for file in files.values()) > MAX_DATA_BYTES:
        raise ValueError(f"{what} is past the limit of {MAX_DATA_BYTES // 2**20} MB")
    return {name: file.read_bytes() for name, file in files.items()}


def _by_path(root: Path, files: Iterable[Path]) -> dict[str, Path]:
    return {file.relative_to(root).as_posix(): file for file in files}


def _files_below(path: Path) -> list[Path]:
    below = [path, *(sorted(path.rglob("*")) if path.is_dir() else ())]
    return [
        file for file in below if file.is_file() and not {"__pycache__", ".git"} & set(file.relative_to(path).parts)
    ]


def _sources_of(base: Path) -> list[Path]:
    """The source files of a module or a package."""
    files = [base.with_suffix(".py"), *(sorted(base.rglob("*.py")) if base.is_dir() else ())]
    importable = (file for file in files if all(map(str.isidentifier, file.relative_to(base.parent).parent.parts)))
    return [file for file in importable if file.is_file()]


def _imported_names(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # the run itself will report it
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
