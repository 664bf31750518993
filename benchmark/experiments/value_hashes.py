"""Hashes of Python values that are the same at every start of a program."""

import hashlib
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import cloudpickle
from numba.core.dispatcher import Dispatcher

from finalphase.benchmark.experiments.user_files import SHORT_HASH

# cloudpickle gives each class of a script a random name of this form.
_TRACKING_ID = re.compile("[0-9a-f]{32}")
# What a function or class holds by accident. A dataclass's docstring has the addresses of its defaults.
_ACCIDENTS = ("__doc__", "__firstlineno__", "__slotnames__", "_cloudpickle_submodules")


def value_hash(value: object) -> str:
    """A hash of all that cloudpickle would send of a value, without addresses, random names or the order of sets."""
    return _Hasher().hash_of(value)


def hashes_within(function: object) -> dict[str, str]:
    """By name, the hash of each function that is sent along with this one, and of each outer value that they use."""
    hasher = _Hasher()
    hasher.hash_of(function)
    parts: dict[str, object] = {}
    for sent, used in hasher.functions:
        parts.update({name: value for name, value in used.items() if not isinstance(value, FunctionType | ModuleType)})
        parts.update(zip(sent.__code__.co_freevars, sent.__closure__ or (), strict=True))
        parts[sent.__name__] = (sent.__code__, sent.__defaults__, sent.__kwdefaults__)
    return {name: value_hash(part) for name, part in parts.items() if not name.startswith("_")}


def module_values(module: ModuleType) -> dict[str, str]:
    """The hash of each public value of a module and of its classes: all that a script might set."""
    hashes = {}
    for name, value in _public_values(module):
        try:
            hashes[name] = value_hash(value)
        except Exception:  # it may be any object, with any way to fail
            hashes[name] = type(value).__name__
    return hashes


def _public_values(owner: ModuleType | type) -> Iterator[tuple[str, object]]:
    for name, value in list(vars(owner).items()):
        if name.startswith("_") or isinstance(value, ModuleType):
            continue
        if not _is_definition(name, value):
            yield name, value
        elif isinstance(value, type) and value.__module__ == owner.__name__:
            yield from ((f"{name}.{attribute}", item) for attribute, item in _public_values(value))


def _is_definition(name: str, value: object) -> bool:
    """Whether this is a function or a class of some module, under its own name. Its file then stands for it."""
    if isinstance(value, property):
        return True
    if not isinstance(value, FunctionType | type | staticmethod | classmethod):
        return False
    return value.__name__ == name and value.__module__ != "__main__"


class _Hasher(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles one value into a hash.

    Attributes:
        functions: those that were pickled whole, and not by name, each with the globals that it uses.
    """

    def __init__(self, enclosing_sets: tuple[int, ...] = ()) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update))
        self._enclosing_sets = enclosing_sets
        self.functions: list[tuple[FunctionType, dict[str, object]]] = []

    def hash_of(self, value: object) -> str:
        self.dump(value)
        return self._hash.hexdigest()[:SHORT_HASH]

    def persistent_id(self, value: Any) -> object:
        """A stand-in for ``value``, or None to pickle it as usual."""
        if type(value) is str:  # whether two equal strings are one object is a matter of chance
            return value.encode(errors="surrogatepass")
        if isinstance(value, set | frozenset):
            return self._in_order(value)
        if isinstance(value, CodeType):
            return _without_its_place(value)
        if isinstance(value, TypeVar):  # the pickles of these two have random names
            return [value.__name__, value.__bound__, value.__constraints__]
        if isinstance(value, Dispatcher):
            return [value.py_func, value.targetoptions]
        if type(value).__module__ == "torch.storage":  # a tensor's numbers, which its pickle files under their address
            return _numbers_in(value)
        return None

    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not isinstance(value, FunctionType | type):
            return reduced
        make, arguments, *rest = reduced
        if isinstance(value, FunctionType):
            arguments[1].pop("__file__", None)  # of its script. If the function uses it, it is among its globals too
            self.functions.append((value, rest[0][1]["__globals__"]))
        for state in rest[0] if rest else ():
            for name in _ACCIDENTS:
                state.pop(name, None)
        kept = tuple(item for item in arguments if not (isinstance(item, str) and _TRACKING_ID.fullmatch(item)))
        return make, kept, *rest

    def _in_order(self, items: set[object] | frozenset[object]) -> list[object]:
        if id(items) in self._enclosing_sets:  # an item refers back to its set
            return []
        hashes = sorted(_Hasher((*self._enclosing_sets, id(items))).hash_of(item) for item in items)
        return [type(items), hashes, getattr(items, "__dict__", None)]


def _without_its_place(code: CodeType) -> list[object]:
    """What a piece of code does, without its file's name and its line numbers."""
    return [
        code.co_code,
        code.co_consts,
        code.co_exceptiontable,
        code.co_flags,
        (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars),
        (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
    ]


def _numbers_in(storage: Any) -> list[object]:
    torch = sys.modules["torch"]
    untyped = getattr(storage, "_untyped_storage", storage)
    as_bytes = torch.empty(0, dtype=torch.uint8).set_(untyped.cpu())
    return [str(getattr(storage, "dtype", None)), str(untyped.device), as_bytes.numpy().tobytes()]
