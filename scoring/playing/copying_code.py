"""Finding the variables that the user's functions name. A function can keep state in those, as an object does."""

import dis
import sys
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from finalphase.scoring.libraries import is_library


class _Names(NamedTuple):
    """What some code names, with the functions and comprehensions within it."""

    globals: list[str]
    assigned_globals: list[str]
    attributes: list[str]


def is_library_function(function: FunctionType) -> bool:
    """Whether it is part of a library, and not something that a library made for the user, as a decorator does."""
    if has_users_globals(function):
        return False
    if not function.__closure__:
        return True
    found: object = sys.modules.get(function.__module__) if is_library(function.__module__) else None
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def has_users_globals(function: FunctionType) -> bool:
    """Whether its globals are no library's."""
    module = function.__globals__.get("__name__", "")
    return not (is_library(module) and getattr(sys.modules.get(module), "__dict__", None) is function.__globals__)


def is_users_module(value: object) -> bool:
    """Whether a value is a module, and no library's."""
    return type(value) is ModuleType and not is_library(value.__name__)


def variables_of(function: FunctionType) -> list[tuple[dict[str, Any], str]]:
    """The namespace and the name of each global that a function names, and of each attribute of the user's modules."""
    if not has_users_globals(function):
        return []
    names = _names_in(function.__code__)
    variables = [(function.__globals__, name) for name in names.globals if name in function.__globals__]
    held = [namespace[name] for namespace, name in variables]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the cell is empty
            held.append(cell.cell_contents)
    modules = []
    while held:
        module = held.pop()
        if is_users_module(module) and module not in modules:
            modules.append(module)
            attributes = [name for name in names.attributes if name in vars(module)]
            variables += [(vars(module), name) for name in attributes]
            held += [vars(module)[name] for name in attributes]
    return [(namespace, name) for namespace, name in variables if not name.startswith("__")]


def tied_to(methods: list[FunctionType], functions: list[FunctionType]) -> list[FunctionType]:
    """The functions that have a global in common with the methods, if any code assigns that global."""
    assigned = {name for function in functions for name in _names_in(function.__code__).assigned_globals}
    in_common = {name for method in methods for name in _names_in(method.__code__).globals} & assigned
    return [function for function in functions if in_common.intersection(_names_in(function.__code__).globals)]


@lru_cache(maxsize=4_096)
def _names_in(code: CodeType) -> _Names:
    names = _Names([], [], [])
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_GLOBAL":
            names.assigned_globals.append(instruction.argval)
        if instruction.opname.endswith(("_GLOBAL", "_NAME")):
            names.globals.append(instruction.argval)
        elif instruction.opcode in dis.hasname:
            names.attributes.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for found, inner in zip(names, _names_in(constant), strict=True):
                found.extend(inner)
    return names
