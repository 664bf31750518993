"""Copying the user's functions, classes and modules, which `copy.deepcopy` would share.

They can keep state too: in globals, closures, defaults and class attributes. So a copied function gets globals of its
own, as one does that cloudpickle sends to another process. The code of libraries is shared.
"""

import dis
import sys
from abc import ABCMeta
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial
from types import CellType, CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any, Generic, NamedTuple, Protocol

from finalphase.scoring.libraries import is_library

_CachedFunction = type(cache(len))
_CODE_TYPES = (type, FunctionType, ModuleType, _CachedFunction, staticmethod, classmethod, property)
_PLAIN_METACLASSES = (type, ABCMeta, type(Protocol))
_PLAIN_BASES = (object, Generic, Protocol)
_DEFINED_IN_PYTHON = 1 << 9  # the flag of a heap type
_NEEDED_TO_MAKE_A_CLASS = ("__module__", "__doc__", "__slots__", "__orig_bases__")
# A copy must not close what the original holds, nor announce itself as a new subclass. `ABCMeta` makes the third.
_LEFT_OUT_OF_A_CLASS = ("__del__", "__init_subclass__", "_abc_impl")


class Variable(NamedTuple):
    """A variable of copied code that still holds the original's data, and the way to store a copy in it."""

    value: object
    store: Callable[[object], None]


def is_code(value: object) -> bool:
    """Whether `CodeCopier` is the one to copy a value."""
    return issubclass(type(value), _CODE_TYPES)


class CodeCopier:
    """Copies code, and all the code that it names. The data that it names is listed in ``variables``."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self._copies: dict[int, Any] = {}  # by the id of the original
        self._originals: list[object] = []  # held, so that no id is used twice
        self._copied_globals: set[tuple[int, str]] = set()
        self._modules: list[ModuleType] = []
        self._attribute_names: dict[str, None] = {}  # in order, so that two copies list their variables alike

    def copy(self, code: Any) -> Any:
        """The copy of a function, a class or a module; or itself, if it is shared."""
        if id(code) in self._copies:
            return self._copies[id(code)]
        if isinstance(code, type):
            return self._copy_class(code) if _is_copyable_class(code) else code
        if isinstance(code, FunctionType):
            return code if _is_library_function(code) else self._copy_function(code)
        if type(code) is ModuleType and not is_library(code.__name__):
            return self._copy_module(code)
        if type(code) is _CachedFunction and not is_library(code.__module__):
            return self._remember(code, lru_cache(**code.cache_parameters())(self.copy(code.__wrapped__)))
        if type(code) in (staticmethod, classmethod):
            return type(code)(self.copy(code.__func__))
        if type(code) is property:
            return property(self.copy(code.fget), self.copy(code.fset), self.copy(code.fdel))
        return code

    def _remember(self, original: object, duplicate: Any) -> Any:
        self._originals.append(original)
        return self._copies.setdefault(id(original), duplicate)

    def _assign(self, store: Callable[[Any], None], value: object) -> None:
        if is_code(value):
            store(self.copy(value))
        else:
            store(value)
            self.variables.append(Variable(value, store))

    def _copy_function(self, function: FunctionType) -> FunctionType:
        # A library's closure, such as a decorator's wrapper, may hold the user's objects. Its globals hold none.
        has_users_globals = not _is_library_namespace(function.__globals__)
        namespace = vars(self._module_for(function.__globals__)) if has_users_globals else function.__globals__
        cells = function.__closure__ or ()
        new_cells = [cell for cell in cells if id(cell) not in self._copies]
        closure = tuple(self._remember(cell, CellType()) for cell in cells)
        duplicate = FunctionType(function.__code__, namespace, function.__name__, function.__defaults__, closure)
        self._remember(function, duplicate)

        for name in ("__module__", "__qualname__", "__doc__", "__annotations__"):
            setattr(duplicate, name, getattr(function, name))
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            if getattr(function, name):
                self._assign(partial(setattr, duplicate, name), getattr(function, name))
        for cell in new_cells:
            with suppress(ValueError):  # the cell is empty
                self._assign(partial(setattr, self._copies[id(cell)], "cell_contents"), cell.cell_contents)
        if has_users_globals:
            global_names, attribute_names = _names_in(function.__code__)
            self._copy_globals(function.__globals__, global_names)
            self._attribute_names.update(dict.fromkeys(attribute_names))
            for module in list(self._modules):
                self._copy_globals(vars(module), attribute_names)
        return duplicate

    def _module_for(self, namespace: dict[str, Any]) -> ModuleType:
        """The module that holds the copy of some globals. Those that no copied code names stay the originals."""
        if id(namespace) not in self._copies:
            module = ModuleType(str(namespace.get("__name__")))
            vars(module).update(namespace)
            self._remember(namespace, module)
        found: ModuleType = self._copies[id(namespace)]
        return found

    def _copy_globals(self, namespace: dict[str, Any], names: tuple[str, ...]) -> None:
        copied = vars(self._module_for(namespace))
        for name in names:
            if name in copied and not _is_special(name) and (id(namespace), name) not in self._copied_globals:
                self._copied_globals.add((id(namespace), name))
                self._assign(partial(copied.__setitem__, name), copied[name])

    def _copy_module(self, module: ModuleType) -> ModuleType:
        duplicate = self._module_for(vars(module))
        self._remember(module, duplicate)
        self._modules.append(module)
        self._copy_globals(vars(module), tuple(self._attribute_names))
        return duplicate

    def _copy_class(self, kind: type) -> type:
        bases = tuple(self.copy(base) for base in kind.__bases__)
        if id(kind) not in self._copies:  # or else a method of a base names it, and has had it copied
            attributes = dict(vars(kind))
            body = {name: attributes.pop(name) for name in _NEEDED_TO_MAKE_A_CLASS if name in attributes}
            body["__qualname__"] = kind.__qualname__
            duplicate = _library_metaclass_of(kind).__new__(type(kind), kind.__name__, bases, body)
            self._remember(kind, duplicate)
            for name, value in attributes.items():
                if name in _LEFT_OUT_OF_A_CLASS or isinstance(value, MemberDescriptorType | GetSetDescriptorType):
                    continue
                store = partial(type.__setattr__, duplicate, name)
                if _is_special(name) and not is_code(value):
                    store(value)  # it describes the class, as a dataclass's list of fields does
                else:
                    self._assign(store, value)
        found: type = self._copies[id(kind)]
        return found


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_library_namespace(namespace: dict[str, Any]) -> bool:
    module = namespace.get("__name__", "")
    return is_library(module) and getattr(sys.modules.get(module), "__dict__", None) is namespace


def _is_library_function(function: FunctionType) -> bool:
    """Whether it is part of a library, and not something that a library made for the user."""
    if not _is_library_namespace(function.__globals__):
        return False
    if not function.__closure__:
        return True
    found: object = sys.modules.get(function.__module__) if is_library(function.__module__) else None
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def _library_metaclass_of(kind: type) -> Any:
    """The class's metaclass, or the nearest base of it that runs none of the user's code."""
    return next(metaclass for metaclass in type.mro(type(kind)) if is_library(metaclass.__module__))


def _is_copyable_class(kind: type) -> bool:
    """Whether a class is the user's, and a copy can stand in for it. It cannot where the very class is expected."""
    if is_library(kind.__module__) or not kind.__flags__ & _DEFINED_IN_PYTHON:
        return False
    if issubclass(kind, BaseException | tuple | type):  # the user catches errors; compiled code knows named tuples
        return False
    is_tree_node = getattr(sys.modules.get("jax.tree_util"), "is_tree_node", None)
    if is_tree_node is not None and is_tree_node(kind):
        return False
    # A library that sees each new class, as that of enums does, may have registered this one.
    if _library_metaclass_of(kind) not in _PLAIN_METACLASSES:
        return False
    hooked = [base for base in kind.__mro__[1:] if "__init_subclass__" in vars(base) and base not in _PLAIN_BASES]
    return all(map(_is_copyable_class, hooked))


@lru_cache(maxsize=4_096)
def _names_in(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The globals and the attributes that some code names, with the functions and comprehensions within it."""
    global_names: list[str] = []
    attribute_names: list[str] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname.endswith(("_GLOBAL", "_NAME")):
            global_names.append(instruction.argval)
        elif instruction.opcode in dis.hasname:
            attribute_names.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_globals, inner_attributes = _names_in(constant)
            global_names += inner_globals
            attribute_names += inner_attributes
    return tuple(global_names), tuple(attribute_names)
