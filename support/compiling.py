"""The one way that this project compiles a function, and where the result is kept.

numba checks only a function's own file before it reuses cached code, yet that code includes whatever the function
calls. So the cache folder is named after the content of every source that compiled code can reach.
"""

import hashlib
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE_ROOT = Path(__file__).parent.parent
# The packages with compiled code. Each may import only those before it.
_COMPILED_PACKAGES: tuple[str, ...] = ("support", "envs", "baselines", "scoring")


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
    reachable = _COMPILED_PACKAGES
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
    return _compile(function, inline=False)


def compiled_inline(function: Function) -> Function:
    """`compiled`, for a small function in a hot loop: its compiled callers get a copy of it, which saves the call."""
    return _compile(function, inline=True)


def _compile(function: Function, inline: bool) -> Function:
    package = function.__module__.removeprefix("finalphase.").partition(".")[0]
    folder = cache_folder(package)
    compile_later = numba.njit(
        cache=folder is not None,
        error_model="numpy",  # division by zero gives infinity, as in NumPy
        forceinline=inline,
        no_cfunc_wrapper=True,  # no C code calls us, and each wrapper takes time to compile
    )
    # numba reads this setting as it decorates, so other users of numba never see our value.
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(Function, compile_later(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait to a user at a terminal, the first time that one of our functions is not in the cache."""

    def __init__(self) -> None:
        self._given = False

    def on_start(self, compiling: event.Event) -> None:
        """numba calls this before it compiles any function."""
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if self._given or not module.startswith("finalphase."):
            return
        self._given = True
        is_worker = multiprocessing.parent_process() is not None
        if is_worker or sys.stderr is None or not sys.stderr.isatty():
            return
        if cache_folder("envs") is None:
            print("finalphase is compiling. To do that only once, set NUMBA_CACHE_DIR to a folder.", file=sys.stderr)
        else:
            print("finalphase is compiling the code that this job needs. That happens only once.", file=sys.stderr)

    def on_end(self, compiling: event.Event) -> None:
        """There is nothing to say afterwards."""


event.register("numba:compile", _CompilingNotice())

compiled_in_place = compiled_inline  # its name in release 0.3
