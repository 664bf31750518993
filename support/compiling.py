"""The one way that this project compiles a function, and where the result is kept.

numba checks only a function's own file before it reuses cached code, yet that code includes whatever the function
calls. So the cache folder is named after the content of every source that compiled code can reach.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE_ROOT = Path(__file__).parent.parent
_COMPILED_PACKAGES: tuple[str, ...] = ("support", "envs", "baselines", "scoring")
_entry_points: dict[Callable[..., Any], Callable[..., Any]] = {}


def source_digest(packages: Iterable[str], suffixes: tuple[str, ...] = (".py",)) -> str:
    """A hash of the files in these subpackages."""
    digest = hashlib.sha256()
    for package in packages:
        for file in sorted((PACKAGE_ROOT / package).rglob("*")):
            if file.suffix in suffixes and file.is_file():
                digest.update(file.relative_to(PACKAGE_ROOT).as_posix().encode() + b"\0")
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:20]


@cache
def cache_folder(package: str = "scoring") -> Path | None:
    """A writable folder for this very source of a package, outside the install; None if there is none."""
    reachable = _COMPILED_PACKAGES  # each may import only those before it
    if package in reachable:
        reachable = reachable[: reachable.index(package) + 1]
    try:
        chosen = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(chosen).absolute() / "finalphase" / source_digest(reachable)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder


def compiled(function: Function) -> Function:
    """Compile with numba at the first call, and keep the result on disk."""
    return _compile(function, _nrt=True)  # said outright, or it would follow a caller that counts no references


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for code that allocates nothing: skipping reference counts makes calls much cheaper."""
    return _compile(function, _nrt=False, forceinline=True)


def unchecked(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A compiled function without the check of its arguments' types, which is most of the cost of a short call.

    Every call of one function must have arguments of the very types of these: others may crash the process.
    """
    if function not in _entry_points:
        compile_for = getattr(function, "compile", None)  # there is none under NUMBA_DISABLE_JIT
        _entry_points[function] = compile_for(tuple(map(numba.typeof, arguments))) if compile_for else function
    return _entry_points[function]


def call_unchecked(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the `unchecked` form of a compiled function."""
    return (_entry_points.get(function) or unchecked(function, *arguments))(*arguments)


def _compile(function: Function, **options: Any) -> Function:
    # numba reads this setting as it decorates, so other users of numba never see our value.
    package = function.__module__.removeprefix("finalphase.").partition(".")[0]
    folder = cache_folder(package)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(Function, numba.njit(cache=folder is not None, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = usual
