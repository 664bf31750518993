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

from finalphase.support.files import StrPath, to_json

MAX_SOURCE_BYTES = 20 * 2**20
MAX_DATA_BYTES = 500 * 2**20

Digests = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class UserCode:
    """The files of a user's agent, as they were when the benchmark was planned.

    Attributes:
        package: the name of the top-level module.
        roots: the folders that hold it and its neighbours; none if it is installed.
        files: by their path below a root: its source, and that of the neighbours that it imports.
        installed: the hash of every file of an installed package, by its path below the package's parent.
        data: the data files that the user named, by their path below the current folder.
        pickled: the function itself, if no other process could import it.
        pickled_digest: a hash of that function, which is the same whenever its script is run again.
    """

    package: str
    roots: Sequence[str] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)
    installed: Mapping[str, str] = field(default_factory=dict)
    data: Mapping[str, bytes] = field(default_factory=dict)
    pickled: bytes | None = None
    pickled_digest: str | None = None

    @cached_property
    def digests(self) -> Digests:
        """The hash of each file, by group."""
        return {"files": _digests_of(self.files), "data": _digests_of(self.data), "installed": dict(self.installed)}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all of it."""
        return fingerprint([self.digests, self.pickled_digest])


def digest(content: bytes) -> str:
    """The hash of one file's content."""
    return hashlib.sha256(content).hexdigest()


def fingerprint(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return digest(to_json(value).encode())[:20]


def find_code(reference: str) -> UserCode:
    """Read the user's module and the neighbours that it imports, or hash its whole package if that is installed."""
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"agent {reference!r} must have the form module:callable, as in my_agent:build")
    if module.endswith(".py") and Path(module).is_file():
        raise ValueError(f"agent {reference!r} names a file, and not a module: write {module[:-3]}:{name}")
    package = module.partition(".")[0]
    root = root_of(module)
    if root is None or is_installed(root):
        try:
            importlib.import_module(module)
        except Exception as error:  # the module's own code may raise anything
            raise ValueError(f"cannot import agent {reference!r}: {error}") from None
        hashes = {path: digest(file.read_bytes()) for path, file in installed_files(package).items()}
        return UserCode(package, installed=hashes)
    return UserCode(package, [str(root)], read_package(root, package))


def root_of(module: str) -> Path | None:
    """The first folder that holds a module's source: the current one, or else one on the import path."""
    path = module.replace(".", "/")
    for root in (Path.cwd(), *(Path(entry).absolute() for entry in sys.path)):
        if (root / f"{path}.py").is_file() or (root / path / "__init__.py").is_file():
            return root
    return None


def is_installed(path: Path) -> bool:
    """Whether a file or folder lies among the installed packages."""
    return "site-packages" in path.parts or "dist-packages" in path.parts


def read_package(root: Path, package: str) -> dict[str, bytes]:
    """The source of a module or package in ``root``, and of all its neighbours there that it imports."""
    sources: dict[str, bytes] = {}
    waiting = [package]
    while waiting:
        for path, file in _by_path(root, _sources_of(root / waiting.pop())).items():
            if path in sources:
                continue
            sources[path] = file.read_bytes()
            if sum(map(len, sources.values())) > MAX_SOURCE_BYTES:
                raise ValueError(f"the source of {package!r} is past the limit of 20 MB: install it instead")
            waiting += [name for name in _imported_names(sources[path]) if name != "finalphase"]
    if root == Path.cwd():
        return sources  # other files here may be a run's own output
    # A package that is found elsewhere is as good as installed, so all its files count.
    others = {path: file for path, file in _by_path(root, _files_below(root / package)).items() if path not in sources}
    return sources | _read(others, f"the package {package}")


def installed_files(package: str) -> dict[str, Path]:
    """Every file of an importable package or module."""
    spec = importlib.util.find_spec(package)
    if spec is None:
        return {}
    places = [Path(folder) for folder in spec.submodule_search_locations or ()]
    if not places and spec.has_location and spec.origin:
        places = [Path(spec.origin)]
    found: dict[str, Path] = {}
    for place in places:
        found.update(_by_path(place.parent, _files_below(place)))
    return found


def read_data(paths: StrPath | Sequence[StrPath]) -> dict[str, bytes]:
    """The files that the user named, and those in the folders named."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    found: dict[str, Path] = {}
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


def _digests_of(files: Mapping[str, bytes]) -> dict[str, str]:
    return {path: digest(files[path]) for path in sorted(files)}


def _read(files: Mapping[str, Path], what: str) -> dict[str, bytes]:
    if sum(file.stat().st_size for file in files.values()) > MAX_DATA_BYTES:
        raise ValueError(f"{what} is past the limit of {MAX_DATA_BYTES // 2**20} MB")
    return {path: file.read_bytes() for path, file in files.items()}


def _by_path(root: Path, files: Iterable[Path]) -> dict[str, Path]:
    return {file.relative_to(root).as_posix(): file for file in files}


def _files_below(path: Path) -> list[Path]:
    """The files in a folder and its subfolders, or a file by itself."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    files = [file for file in sorted(path.rglob("*")) if file.is_file()]
    return [file for file in files if {"__pycache__", ".git"}.isdisjoint(file.relative_to(path).parts)]


def _sources_of(base: Path) -> list[Path]:
    """The source files of a module or a package."""
    files = [base.with_suffix(".py")]
    if base.is_dir():
        for file in sorted(base.rglob("*.py")):
            folders = file.relative_to(base.parent).parent.parts
            if all(folder.isidentifier() for folder in folders):  # or nothing could import it
                files.append(file)
    return [file for file in files if file.is_file()]


def _imported_names(source: bytes) -> Iterator[str]:
    """The top-level modules that a source file imports."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # the run itself will report it
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
