"""A user's agent as it is known before any run: where its modules are found, its hash, and what a cluster is sent."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from finalphase.benchmark.experiments.user_files import UserFolders, digest, is_installed, is_users
from finalphase.support.files import StrPath, to_json

MAX_DATA_BYTES = 500 * 2**20

Digests = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class UserCode:
    """A user's agent, as it was when the benchmark was planned. Which other files it loads, only a run can tell.

    Attributes:
        package: the name of the top-level module.
        import_path: the folders that a run imports from, in order.
        files: the source of the agent's own module, by its name among the `UserFolders`; none if it is installed.
        installed: the hash of every file of an installed package, by its path below the package's parent.
        data: the data files that the user named, by their path below the current folder.
        pickled: the function itself, if no other process could import it.
        pickled_digest: a hash of that function, which is the same whenever its script is run again.
        pickled_parts: the hashes of the functions and values within it, by name.
    """

    package: str
    import_path: Sequence[str] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)
    installed: Mapping[str, str] = field(default_factory=dict)
    data: Mapping[str, bytes] = field(default_factory=dict)
    pickled: bytes | None = None
    pickled_digest: str | None = None
    pickled_parts: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def digests(self) -> Digests:
        """The hash of each file, by group."""
        return {"files": _digests_of(self.files), "data": _digests_of(self.data), "installed": dict(self.installed)}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all of it."""
        return fingerprint([self.digests, self.pickled_digest])

    @cached_property
    def parts(self) -> dict[str, str]:
        """Hashes by which to tell a user what has changed the fingerprint."""
        parts = {**self.digests["files"], **self.pickled_parts}
        if self.data:
            parts["the named data"] = fingerprint(self.digests["data"])
        if self.installed:
            parts[f"the package {self.package}"] = fingerprint(self.installed)
        return parts

    def for_cluster(self) -> "UserCode":
        """With all the source that a run could import, since a worker has no copy of the user's folders."""
        found: dict[str, Path] = {}
        for folder in UserFolders(self.import_path).folders:
            found = _by_path(folder, _importable_below(folder)) | found
        return replace(self, files={**_read(found, "the source in your folders"), **self.files})


def fingerprint(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return digest(to_json(value).encode())


def find_code(reference: str) -> UserCode:
    """Read the user's module, or hash its whole package if that is installed."""
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"agent {reference!r} must have the form module:callable, as in my_agent:build")
    if module.endswith(".py") and Path(module).is_file():
        raise ValueError(f"agent {reference!r} names a file, and not a module: write {module[:-3]}:{name}")
    package = module.partition(".")[0]
    source = source_of(module, [".", *sys.path])
    if source is None or is_installed(source):
        try:
            importlib.import_module(module)
        except Exception as error:  # the module's own code may raise anything
            raise ValueError(f"cannot import agent {reference!r}: {error}") from None
        hashes = {path: digest(file.read_bytes()) for path, file in installed_files(package).items()}
        return UserCode(package, import_path(), installed=hashes)
    root = _root_of(module, source)
    return UserCode(package, import_path(root), _read(_by_path(root, [source]), f"the module {module}"))


def source_of(module: str, folders: Iterable[StrPath]) -> Path | None:
    """A module's source in the first of these folders that has it."""
    path = module.replace(".", os.sep)
    for folder in folders:
        for file in (os.path.join(folder, path, "__init__.py"), os.path.join(folder, f"{path}.py")):
            if os.path.isfile(file):
                return Path(os.path.abspath(file))
    return None


def import_path(*first: Path) -> list[str]:
    """This process's own, made such that a new one finds the user's modules where this one has found them."""
    usual = [*sys.path, "."]
    before: list[StrPath] = list(first)
    after: list[StrPath] = []
    for module, file in _loaded_modules():
        found = source_of(module, usual)
        root = _root_of(module, file)
        if found != file and source_of(module, [root]) == file:
            (after if found is None else before).append(root)
    return list(dict.fromkeys(os.path.abspath(folder) for folder in (*before, *usual, *after)))


def _loaded_modules() -> Iterator[tuple[str, Path]]:
    """The user's modules in this process, with their files."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")  # getattr itself would wake a lazy module
        if isinstance(file, str) and is_users(Path(os.path.abspath(file))):
            yield name, Path(os.path.abspath(file))


def _root_of(module: str, file: Path) -> Path:
    """The folder from which this file is imported under this name."""
    depth = module.count(".") + (file.stem == "__init__")
    return file.parents[min(depth, len(file.parents) - 1)]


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


def _importable_below(root: Path) -> Iterator[Path]:
    """The source files. A package outside the current folder is as good as installed, so all its files go with it."""
    for name, subfolders, files in os.walk(root):
        folder = Path(name)
        subfolders[:] = [child for child in subfolders if child.isidentifier() and is_users(folder / child)]
        for link in (folder / child for child in subfolders if (folder / child).is_symlink()):  # os.walk skips them
            if os.path.isfile(link / "__init__.py"):
                yield from link.rglob("*.py")
        if root != Path.cwd() and folder != root and "__init__.py" in files:
            subfolders.clear()
            yield from _files_below(folder)
        else:
            yield from (folder / file for file in files if file.endswith(".py") and (folder / file).is_file())
