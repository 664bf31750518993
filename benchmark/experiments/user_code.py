"""A user's agent as it is known before any run: its name, where its modules are found, and the hash of its text."""

import ast
import hashlib
import importlib.util
import inspect
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import MethodType, ModuleType
from typing import Any

from finalphase.benchmark.experiments.tracks import SCRIPT
from finalphase.support.compiling import PACKAGE_ROOT
from finalphase.support.files import StrPath, to_json

Learn = Callable[..., Any]

MAX_SENT_BYTES = 500 * 2**20
_SHORT_HASH = 20  # hexadecimal digits

# In a clone, our own folders lie beside others, such as the examples, which count as a user's.
_OUR_FOLDERS = ("api", "support", "envs", "baselines", "scoring", "agents", "planning", "benchmark", "cli")
_NOT_THE_USERS: tuple[str | Path, ...] = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    os.path.join(sys.base_prefix, "DLLs"),
    *([PACKAGE_ROOT] if (PACKAGE_ROOT / "__init__.py").exists() else [PACKAGE_ROOT / name for name in _OUR_FOLDERS]),
    "/proc",
    "/sys",
    "/dev",
)
_PREFIXES = tuple(os.path.join(os.path.abspath(folder), "") for folder in _NOT_THE_USERS)


@dataclass(frozen=True, eq=False)
class UserCode:
    """A user's agent, as it was when the benchmark was planned. Which other files it reads, only a run can tell.

    Attributes:
        import_path: the folders that a run imports from, in order.
        text: the source of its module or, for a function that no module names, of the function. It may be empty.
        file: the name of that module's file among the `UserFolders`, unless it is installed.
        first_imports: the packages that this module imports before its first other statement, in order.
        function: the callable, if the user passed one and not a name.
        data: the hash of each data file that the user named, by its path below the current folder.
    """

    import_path: Sequence[str]
    text: bytes
    file: str | None = None
    first_imports: Sequence[str] = ()
    function: Learn | None = None
    data: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def source(self) -> str:
        """A hash of the text and the data. The values that a function holds are no part of it."""
        return fingerprint([digest(self.text), self.data])


def find_agents(agents: Sequence[str | Learn], data: Sequence[StrPath] = ()) -> dict[str, UserCode | None]:
    """Each agent's name, with its code and data as they are now. A built-in agent has none."""
    hashes = data_hashes(data)
    found: dict[str, UserCode | None] = {}
    for place, agent in enumerate(agents):
        if any(is_same_agent(agent, earlier) for earlier in agents[:place]):
            continue
        if isinstance(agent, str) and ":" not in agent:
            found[agent] = None
            continue
        name, code = (agent, _code_named(agent)) if isinstance(agent, str) else _code_of(agent)
        # Distinct callables may share a name, as two partials of one function do. The later ones are numbered.
        namesakes = sum(taken.partition(" #")[0] == name for taken in found)
        found[f"{name} #{namesakes + 1}" if namesakes else name] = replace(code, data=hashes)
    if data and not any(found.values()):
        raise ValueError("data files go with an agent of your own, module:callable")
    return found


def is_same_agent(one: object, other: object) -> bool:
    """Two callables are the same only if they are one object, or one object's method."""
    return one is other or (isinstance(one, str | MethodType) and type(one) is type(other) and one == other)


def _code_named(reference: str) -> UserCode:
    module, _, name = reference.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f"agent {reference!r} must have the form module:callable, as in my_agent:build")
    if module.endswith(".py") and Path(module).is_file():
        raise ValueError(f"agent {reference!r} names a file, and not a module: write {module[:-3]}:{name}")
    file = source_of(module, [".", *sys.path])
    if file is None:  # it may be compiled, or installed in a way of its own
        try:
            spec = importlib.util.find_spec(module)
        except Exception as error:  # the code of its parent packages may raise anything
            raise ValueError(f"cannot import agent {reference!r}: {error}") from None
        if spec is None or not spec.has_location:
            raise ValueError(f"cannot import agent {reference!r}: there is no module {module} here or installed")
        file = Path(str(spec.origin))
    return _code_in(module, file)


def _code_in(module: str, file: Path) -> UserCode:
    text = file.read_bytes() if file.is_file() else b""
    root = _root_of(module, file)
    # The code of its packages runs first. They are often empty.
    packages = [folder / "__init__.py" for folder in reversed(file.parents) if root in folder.parents]
    imports = _first_imports(b"\n".join([*(init.read_bytes() for init in packages if init.is_file()), text]))
    if not is_users(file):
        return UserCode(_import_path(), text, None, imports)
    return UserCode(_import_path(root), text, file.relative_to(root).as_posix(), imports)


def _first_imports(text: bytes) -> list[str]:
    modules = []
    with suppress(SyntaxError, ValueError):  # the run will report it
        for statement in ast.parse(text).body:
            if isinstance(statement, ast.Import):
                modules += [alias.name for alias in statement.names]
            elif isinstance(statement, ast.ImportFrom) and not statement.level:
                modules.append(statement.module or "")
            elif not (isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)):  # a docstring
                break
    return [module.partition(".")[0] for module in modules]


def _code_of(function: Learn) -> tuple[str, UserCode]:
    """A function at the top of a module is the same agent as its ``module:callable``."""
    if not callable(function):
        raise ValueError(f"an agent is a built-in name, module:callable or a function, not {function!r:.80}")
    module_name = getattr(function, "__module__", None) or "__main__"
    name = getattr(function, "__qualname__", "")
    module = sys.modules.get(module_name)
    file = getattr(module, "__file__", None)
    if module_name != "__main__" and file and getattr(module, name, None) is function:
        return f"{module_name}:{name}", replace(_code_in(module_name, Path(os.path.abspath(file))), function=function)

    written = definition_of(function)
    try:
        text = inspect.getsource(written)
    except (OSError, TypeError):  # as for a function that was typed at Python's prompt
        text = ""
    return SCRIPT + written.__name__.strip("<>"), UserCode(_import_path(), text.encode(), function=function)


def definition_of(function: Any) -> Any:
    """The function within a partial, or the class of a callable object."""
    while isinstance(function, partial):
        function = function.func
    return function if hasattr(function, "__name__") else type(function)


def source_of(module: str, folders: Iterable[StrPath]) -> Path | None:
    """A module's source in the first of these folders that has it."""
    path = module.replace(".", os.sep)
    for folder in folders:
        for file in (os.path.join(folder, path, "__init__.py"), os.path.join(folder, f"{path}.py")):
            if os.path.isfile(file):
                return Path(os.path.abspath(file))
    return None


def _root_of(module: str, file: Path) -> Path:
    """The folder from which this file is imported under this name."""
    depth = module.count(".") + (file.stem == "__init__")
    return file.parents[min(depth, len(file.parents) - 1)]


def _import_path(*first: Path) -> list[str]:
    """This process's own, made such that a new one finds the user's modules where this one has found them."""
    usual = [*sys.path, "."]
    before: list[StrPath] = list(first)
    after: list[StrPath] = []
    for name, module in users_modules():
        file = Path(os.path.abspath(str(module.__file__)))
        found = source_of(name, usual)
        root = _root_of(name, file)
        if found != file and source_of(name, [root]) == file:
            (after if found is None else before).append(root)
    return list(dict.fromkeys(os.path.abspath(folder) for folder in (*before, *usual, *after)))


def users_modules() -> Iterator[tuple[str, ModuleType]]:
    """The user's modules in this process, with their names."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")  # getattr itself would wake a lazy module
        if isinstance(file, str) and is_users(file):
            yield name, module


def is_users(path: StrPath) -> bool:
    """Whether a file or folder is neither installed, nor Python's, nor ours."""
    text = os.path.join(os.path.abspath(path), "")
    return "site-packages" not in text and "dist-packages" not in text and not text.startswith(_PREFIXES)


def data_hashes(paths: StrPath | Iterable[StrPath]) -> dict[str, str | None]:
    """The hash of each file that the user named, and of those in the folders named."""
    files: set[Path] = set()
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(os.path.abspath(given))
        if not path.exists():
            raise FileNotFoundError(f"the data file {given} does not exist")
        if not path.is_relative_to(Path.cwd()):
            raise ValueError(
                f"the data file {given} is outside the current folder, so it cannot travel: move or link it"
            )
        below = (file for file in path.rglob("*") if {"__pycache__", ".git"}.isdisjoint(file.relative_to(path).parts))
        files.update(file.relative_to(Path.cwd()) for file in (path, *below) if file.is_file())
    check_size("the data", sum(file.stat().st_size for file in files))
    return {file.as_posix(): file_digest(file) for file in sorted(files)}


def check_size(what: str, size: int) -> None:
    """Refuse more bytes than are sent to a run."""
    if size > MAX_SENT_BYTES:
        raise ValueError(f"{what} is past the limit of {MAX_SENT_BYTES // 2**20} MB")


def digest(content: bytes) -> str:
    """The hash of one file's content."""
    return hashlib.sha256(content).hexdigest()[:_SHORT_HASH]


def file_digest(file: Path) -> str | None:
    """The same for a file of any size, or None if it cannot be read."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:_SHORT_HASH]
    except OSError:
        return None


def fingerprint(value: object) -> str:
    """The hash of anything that JSON can hold."""
    return digest(to_json(value).encode())


class UserFolders:
    """The user's folders on an import path, and then the current one.

    A file is named by its path from one of them, and found again as Python finds a module: in the first that has it.
    So a name outlives a move of the project, and leads to another file once another would be imported in its place.
    """

    def __init__(self, import_path: Iterable[str]) -> None:
        folders = [*map(Path, filter(is_users, import_path)), Path.cwd()]
        self.folders = list(dict.fromkeys(folders))

    def find(self, name: str) -> Path | None:
        """The file that has this name now."""
        places = (Path(os.path.abspath(folder / name)) for folder in self.folders)
        return next(filter(os.path.isfile, places), None)

    def name_of(self, file: Path) -> str:
        """The shortest name that leads to a file."""
        paths = [Path(os.path.relpath(file, folder)) for folder in self.folders if folder.drive == file.drive]
        paths.sort(key=lambda path: (path.parts.count(".."), len(path.parts)))
        return next((path for path in paths if self.find(str(path)) in (file, None)), file).as_posix()

    def has_changed(self, name: str, earlier_digest: str | None) -> bool:
        """Whether a file no longer has this hash. None stands for a file that is missing."""
        file = self.find(name)
        return (file and file_digest(file)) != earlier_digest
