"""A learner that is given as a function, as from a script or a notebook: its name, its pickle and its hash."""

import dis
import io
import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from finalphase.benchmark.experiments.labels import SCRIPT
from finalphase.benchmark.experiments.user_code import (
    MAX_DATA_BYTES,
    UserCode,
    digest,
    find_code,
    is_installed,
    read_package,
    root_of,
)

Learn = Callable[..., Any]

# cloudpickle gives each class of a script a random name of this form, which differs from one run to the next.
_TRACKING_ID = re.compile("[0-9a-f]{32}")


def code_of_function(learn: Learn) -> tuple[str, UserCode]:
    """The name and the code of a learner. One at the top of a module is the same agent as its ``module:callable``."""
    if not callable(learn):
        raise ValueError(f"an agent is a built-in name, module:callable or a function, not {learn!r:.80}")
    reference = _importable_name(learn)
    if reference is not None:
        return reference, find_code(reference)

    name = _own_name(learn)
    modules: set[str] = set()
    try:
        pickled = cloudpickle.dumps(learn)
        steady = _steady_pickle(learn, modules)
    except Exception as error:  # it may hold any object, with any way to fail
        raise ValueError(
            f"{name} cannot be sent to a run's own process ({type(error).__name__}: {error}). Make that object "
            "within the function, or put the function in a module and name it as module:callable"
        ) from None
    if len(pickled) > MAX_DATA_BYTES:
        raise ValueError(f"{name} holds more than the limit of {MAX_DATA_BYTES // 2**20} MB")
    roots, files = _own_modules(modules)
    return SCRIPT + name, UserCode("__main__", roots, files, pickled=pickled, pickled_digest=digest(steady))


def _importable_name(learn: Learn) -> str | None:
    """``module:callable``, if a new process would find this very function under that name."""
    module_name = getattr(learn, "__module__", None) or "__main__"
    name = getattr(learn, "__qualname__", "")
    module = sys.modules.get(module_name)
    if module_name == "__main__" or getattr(module, name, None) is not learn:
        return None
    file = Path(getattr(module, "__file__", None) or "").absolute()
    root = root_of(module_name)
    if is_installed(file) or (root is not None and root == _root_of_loaded(module_name)):
        return f"{module_name}:{name}"
    return None


def _own_name(learn: Learn) -> str:
    while isinstance(learn, partial):
        learn = learn.func
    return getattr(learn, "__name__", type(learn).__name__).strip("<>")


def _own_modules(modules: Iterable[str]) -> tuple[list[str], dict[str, bytes]]:
    """The folders and the files of those modules that are the user's own, and not installed."""
    roots: list[str] = []
    files: dict[str, bytes] = {}
    for module in sorted(modules):
        package = module.partition(".")[0]
        if package in ("", "__main__", "finalphase") or package in sys.stdlib_module_names:
            continue
        root = _root_of_loaded(module) or root_of(module) or _root_of_folder(package)
        if root is None or is_installed(root):
            continue
        if str(root) not in roots:
            roots.append(str(root))
        files.update(read_package(root, package))
    return roots, files


def _root_of_loaded(module: str) -> Path | None:
    """The folder from which this process imported a module."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or not Path(file).is_file():
        return None
    path = Path(file).absolute()
    depth = module.count(".") + (path.stem == "__init__")
    return path.parents[min(depth, len(path.parents) - 1)]


def _root_of_folder(package: str) -> Path | None:
    """The same for a package with no ``__init__.py``."""
    folders = (Path(entry).absolute() for entry in sys.path)
    return next((folder for folder in folders if (folder / package).is_dir()), None)


def _steady_pickle(value: object, modules: set[str]) -> bytes:
    """Bytes that are only good for a hash. The modules that ``value`` refers to are added to ``modules``."""
    stream = io.BytesIO()
    _SteadyPickler(stream, modules).dump(value)
    return stream.getvalue()


class _SteadyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles all that cloudpickle does, but for what differs between two runs of one script or notebook cell."""

    def __init__(self, stream: io.BytesIO, modules: set[str]) -> None:
        super().__init__(stream)
        self._modules = modules

    def persistent_id(self, value: object) -> object:
        """A stand-in for ``value``, or None to pickle it as usual."""
        if type(value) is str:  # whether two equal strings are one object is a matter of chance
            return value.encode(errors="surrogatepass")
        if type(value) is set or type(value) is frozenset:  # their order is random
            return sorted(_steady_pickle(item, self._modules) for item in value)
        if isinstance(value, CodeType):
            return self._without_its_place(value)
        if isinstance(value, ModuleType):
            self._modules.add(value.__name__)
        elif isinstance(value, FunctionType | type):
            self._modules.add(value.__module__ or "")
        return None

    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not isinstance(value, type | TypeVar):
            return reduced
        make, arguments, *state = reduced
        kept = tuple(item for item in arguments if not (isinstance(item, str) and _TRACKING_ID.fullmatch(item)))
        return make, kept, *state

    def _without_its_place(self, code: CodeType) -> list[object]:
        """What a piece of code does, without its file's name and its line numbers."""
        self._modules.update(step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")
        return [
            code.co_code,
            code.co_consts,
            code.co_exceptiontable,
            code.co_flags,
            (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars),
            (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
        ]
