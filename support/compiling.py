"""The one way that this project compiles a function, and where the result is kept.

numba checks only a function's own file before it reuses cached code, yet that code includes whatever the function
calls. So the cache folder is named after the content of every source that compiled code can reach.
"""

import hashlib
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize

from finalphase.support.files import atomic

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE_ROOT = Path(__file__).parent.parent
# The packages with compiled code. Each may import only those before it.
_COMPILED_PACKAGES = ("support", "envs", "baselines", "scoring")


@cache
def cache_folder(package: str) -> Path | None:
    """A writable folder for this very source of a package, outside the install; None if there is none."""
    try:
        chosen = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(chosen).absolute() / "finalphase" / _source_digest(package)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder


def _source_digest(package: str) -> str:
    """A hash of the source of a package, and of those that it may import."""
    digest = hashlib.sha256()
    for reachable in _COMPILED_PACKAGES:
        for file in sorted((PACKAGE_ROOT / reachable).rglob("*.py")):
            if file.is_file():
                digest.update(file.relative_to(PACKAGE_ROOT).as_posix().encode() + b"\0")
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
        if reachable == package:
            break
    return digest.hexdigest()[:20]


def compiled_inline(function: Function) -> Function:
    """`compiled`, for a small function in a hot loop: its compiled callers get a copy of it, which saves the call."""
    return compiled(function, inline=True)


def compiled(function: Function, inline: bool = False) -> Function:
    """Compile with numba at the first call, and keep the result on disk."""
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
        dispatcher = compile_later(function)
    finally:
        numba.config.CACHE_DIR = usual_folder
    if folder is None:
        _explain_the_wait("finalphase must compile in every process. To do that once, set NUMBA_CACHE_DIR to a folder.")
    elif not numba.config.DISABLE_JIT:
        dispatcher._cache._cache_file = _CodeFiles(folder, function)  # numba has no public way to choose this
    return cast(Function, dispatcher)


class _CodeFiles:
    """The cached code of one function, with a file for each signature that is named after that signature.

    numba's own store numbers its files in a shared index. Two processes that compile at once can take one number,
    and one signature then runs the other's code for good. Here they share nothing, so they need no lock.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._name = f"{function.__module__}.{function.__name__}-{function.__code__.co_firstlineno}"

    def _file(self, key: object) -> Path:
        """numba's ``key`` holds the signature and the type of processor."""
        described = repr((key, numba.__version__, sys.implementation.cache_tag))
        return self._folder / f"{self._name}-{hashlib.sha256(described.encode()).hexdigest()[:20]}.nbc"

    def load(self, key: object) -> object:
        """The code, or None, which makes numba compile it."""
        try:
            stored_key, code = pickle.loads(self._file(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _explain_the_wait("finalphase is compiling the code that this job needs. That happens only once.")
            return None
        return code if stored_key == key else None  # two types can print alike

    def save(self, key: object, code: object) -> None:
        """Keep the code. A full disk only costs the next process some time."""
        with suppress(OSError), atomic(self._file(key)) as stream:
            stream.write(serialize.dumps((key, code)))


@cache
def _explain_the_wait(message: str) -> None:
    """Say it once, and only to a user at a terminal."""
    is_worker = multiprocessing.parent_process() is not None
    if not is_worker and sys.stderr is not None and sys.stderr.isatty():
        print(message, file=sys.stderr)
