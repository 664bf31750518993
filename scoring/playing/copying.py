"""Copying an agent and its environment, so that a score changes neither.

Pickling is the way to visit every object within reach, and to decide for each how it is copied. The user's functions
get globals of their own. Classes are shared, and so is what holds an outside resource, such as a lock or a socket.
"""

import dis
import hashlib
import io
import os
import pickle
import stat
import sys
from abc import ABC
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property, lru_cache
from types import CellType, CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any, Generic, NamedTuple, NoReturn, Self, TypeAlias, TypeVar

import gymnasium as gym
import numpy as np

from finalphase.envs.core.simulator import Simulator
from finalphase.scoring.layers import has_subprocesses, is_a, is_env, is_library, layers, package_of
from finalphase.scoring.playing.arrays import ArrayCopier, bytes_of, holds_numbers
from finalphase.scoring.playing.chance import as_generator, is_global_generator
from finalphase.scoring.playing.interfaces import USE_WATCH
from finalphase.support.randomness import global_generators

Value = TypeVar("Value")
Recipe: TypeAlias = tuple[Any, ...]  # how to rebuild an object, in the form that ``__reduce__`` gives

# The objects of these libraries never change, or are handles on something outside the agent.
_SHARED_PACKAGES = {
    "concurrent",
    "jax",
    "jaxlib",
    "logging",
    "matplotlib",
    "multiprocessing",
    "numba",
    "tempfile",
    "threading",
}
MONITOR_FILE = "stable_baselines3.common.monitor.ResultsWriter"
# So are these, and their subclasses.
_SHARED_CLASSES = (
    "queue.Queue",
    "random.SystemRandom",
    "weakref.ReferenceType",
    "weakref.ProxyType",
    "weakref.CallableProxyType",
    "stable_baselines3.common.logger.Logger",
    MONITOR_FILE,
)
# Stable-Baselines3 sets these attributes at every ``predict`` before it reads them, so they are no memory.
_SCRATCH = {"stable_baselines3.common.distributions.Distribution": "distribution", "torch.nn.Module": "training"}
_BATCH_NORM = "torch.nn.modules.batchnorm._BatchNorm"
_CachedFunction = type(cache(len))
_FUNCTION_ATTRIBUTES = ("__module__", "__qualname__", "__defaults__", "__kwdefaults__", "__dict__")


class State(NamedTuple):
    """Hashes of all that an object holds: of its random generators, and of the rest."""

    chance: bytes
    memory: bytes
    holds_env: bool
    has_users_code: bool


def copy_of(value: Value, seeds: Iterator[int] | None = None) -> Value:
    """A copy that shares as little as it can. If there are ``seeds``, each random generator starts from the next."""
    with _explaining_failure():
        duplicate: Value = _ScoringCopier({}, seeds).copy([value])[0]
    return duplicate


def copy_together(values: list[Any], stand_ins: Mapping[int, object], originals: list[Any]) -> tuple[list[Any], bool]:
    """Copies that refer to each other as the values do. ``stand_ins`` replaces objects, by their id.

    It also says whether the user's code may reach one of the ``originals`` where no copy can redirect it: from a class,
    or by finding globals only as it runs, as by an import in a function.
    """
    copier = _ScoringCopier(stand_ins)
    with _explaining_failure():
        copies = copier.copy(values)
    is_named = any(id(original) in copier.reached_by_classes for original in originals)
    return copies, is_named or any(map(_looks_up_globals, copier.functions))


def copy_for_training(value: Value) -> Value:
    """A copy that learns and writes its logs as the original would."""
    with _explaining_failure("a run gets a copy of its learner", "make such objects inside the function"):
        duplicate: Value = _Copier({}).copy([value])[0]
    return duplicate


def state_of(agent: object) -> State:
    """What the agent and its classes hold now, with the global generators. Of environments, only the classes count."""
    with _explaining_failure():
        reader = _Reader({}, stops_at=is_env).read(agent)
        reader.read([type(layer) for env in reader.stopped_at for layer in layers(env)])
    generator_states = [*reader.generator_states, *(generator.get_state() for generator in global_generators())]
    chance = _Reader({}, stops_at=is_env).read(generator_states).digest()
    return State(chance, reader.digest(), bool(reader.stopped_at), bool(reader.uncopyable or reader.functions))


def _must_be_copied(found: object, values: list[Any]) -> bool:
    """Whether it is an object that was asked for, or is played in. A score leaves those alone, whoever holds them."""
    owners = (value.__self__ if type(value) is MethodType else value for value in values)
    is_asked_for = type(found) is not FunctionType and any(found is owner for owner in owners)
    return is_asked_for or is_env(found) or issubclass(type(found), Simulator)


class _Copier(pickle.Pickler):
    """What is ``ready_made`` stays out of the stream, which holds only its place in that list.

    Attributes:
        functions: the user's, among the values and in their classes.
        reached_by_classes: by its id, all that the user's classes among the values hold, or name in their methods.
            Those methods go on using the originals. So the rest of a copy must too, or there would be two of one thing.
    """

    def __init__(self, stand_ins: Mapping[int, object], seeds: Iterator[int] | None = None) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream, pickle.HIGHEST_PROTOCOL)
        self._stand_ins = stand_ins
        self._seeds = seeds
        self._arrays = ArrayCopier()
        self._modules: dict[int, ModuleType] = {}  # by the id of the original's namespace
        self.ready_made: list[object] = [_same]
        self._places = {id(_same): 0}
        self.functions: list[FunctionType] = []

    def copy(self, values: list[Any]) -> list[Any]:
        """Pickle the values, and load them again."""
        whole = _Reader(self._stand_ins, stops_at=lambda _: False).read(values)
        classes = _Reader({}, stops_at=lambda found: _must_be_copied(found, values)).read(whole.uncopyable)
        classes.read(_tied_to(classes.functions, whole.functions))
        self.functions = whole.functions
        self.reached_by_classes = {id(found): found for _, found in classes.memo.copy().values()}
        for found in self.reached_by_classes.values():
            if not _must_be_copied(found, values):
                self.keep(found)
        self.dump(values)
        loader = _Loader(io.BytesIO(self.stream.getvalue()))
        loader.ready_made = self.ready_made
        return list(loader.load())

    def persistent_id(self, value: object) -> int | None:
        """Pickle asks this first, of every object."""
        return self._places.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        """Pickle asks this for the recipe of each object, except numbers, strings and plain containers."""
        if id(value) in self._stand_ins:
            return _same, (self._stand_ins[id(value)],)
        if issubclass(type(value), type | ModuleType | FunctionType | _CachedFunction | CellType | MethodType):
            return self._code_recipe(value)
        if self._seeds is not None and issubclass(type(value), gym.Space | gym.Env):
            return _by_attributes(value, _np_random=np.random.default_rng(next(self._seeds)))  # it may have none yet
        if is_env(value):  # not by its own means: VecNormalize's would drop the environment that it wraps
            return self._use(value) if has_subprocesses(value) else _by_attributes(value)
        if is_global_generator(value):
            return self._use(value)
        if self._seeds is not None and (generator := as_generator(value)):
            return self._use(generator.from_seed(next(self._seeds)))
        if holds_numbers(value):
            return self._use(self._arrays.copy(value))
        if package_of(type(value).__module__) == "jaxlib" and hasattr(value, "__wrapped__"):
            self._check_compiled(value.__wrapped__)
        return self._object_recipe(value)

    def keep(self, value: Value) -> Value:
        """Let this very object be loaded wherever it is pickled."""
        if id(value) not in self._places:
            self._places[id(value)] = len(self.ready_made)
            self.ready_made.append(value)
        return value

    def _use(self, value: object) -> Recipe:
        """The recipe that gives this very object."""
        return _same, (self.keep(value),)

    def _check_compiled(self, function: object) -> None:
        """A function that JAX has compiled is shared, so a mutable array that it names would be too."""
        if any(is_a(array, "jax.Ref") for array in _Reader({}, stops_at=is_env).read(function).arrays):
            raise ValueError("a compiled function names a mutable JAX array: pass that to it as an argument")

    def _code_recipe(self, code: Any) -> Recipe:
        if type(code) is MethodType:
            return MethodType, (code.__func__, code.__self__)
        if type(code) is CellType:
            with suppress(ValueError):  # the cell is empty
                return CellType, (), [(code, "cell_contents", code.cell_contents)], None, None, _assign
            return CellType, ()
        if type(code) is FunctionType and not _is_library_function(code):
            return self._function_recipe(code)
        if type(code) is _CachedFunction and not is_library(code.__module__):
            return self.keep(lru_cache(**code.cache_parameters())), (code.__wrapped__,)
        return self._use(self._module_for(vars(code)) if _is_users_module(code) else code)

    def _function_recipe(self, function: FunctionType) -> Recipe:
        namespace = function.__globals__
        if _has_users_globals(function):
            namespace = vars(self._module_for(namespace))
        arguments = self.keep(_copy_of_code(function.__code__)), self.keep(namespace), None, None, function.__closure__
        attributes = [(function, name, getattr(function, name)) for name in _FUNCTION_ATTRIBUTES]
        variables = [(self._module_for(home), name, home[name]) for home, name in _variables_of(function)]
        return FunctionType, arguments, [*attributes, *variables], None, None, _assign

    def _module_for(self, namespace: dict[str, Any]) -> ModuleType:
        """The module that holds the copy of some globals. Those that no copied function names stay the originals."""
        if id(namespace) not in self._modules:
            self._modules[id(namespace)] = self.keep(ModuleType("copy"))
            vars(self._modules[id(namespace)]).update(namespace)
        return self._modules[id(namespace)]

    def _object_recipe(self, value: Any) -> Recipe:
        if isinstance(value, GeneratorType) and value.gi_frame is not None:  # a finished one has no state
            return _MissingGenerator, (value.__qualname__,)
        if _copies_itself(value):
            return self._use(self._arrays.copy_network(value))
        if _is_shared(value) or hasattr(type(value), "__del__"):  # a finaliser could close what the original needs
            return self._use(value)
        if _is_users_object(value) and _is_wholly_the_users(type(value)):
            return _by_attributes(value)  # not by its own means, which may leave out what is not worth saving
        with suppress(Exception):  # a lock, a socket or a compiled model may raise anything
            recipe = value.__reduce_ex__(4)  # from protocol 5 on, arrays may share their memory
            if isinstance(recipe, tuple):
                return recipe
        return _by_attributes(value) if _is_users_object(value) else self._use(value)


class _ScoringCopier(_Copier):
    """Its copies have frozen batch norms, write no logs, and are not compiled again by torch."""

    def _code_recipe(self, code: Any) -> Recipe:
        is_torchs = type(code) is FunctionType and code.__globals__.get("__name__") == "torch._dynamo.eval_frame"
        if is_torchs and hasattr(code, "__wrapped__"):
            return _same, (code.__wrapped__,)
        return super()._code_recipe(code)

    def _object_recipe(self, value: Any) -> Recipe:
        if _copies_itself(value):
            network = self._arrays.copy_network(value)
            for layer in network.modules():
                if is_a(layer, _BATCH_NORM):
                    layer.eval()
            return self._use(network)
        if is_a(value, _BATCH_NORM):
            return _by_attributes(value, training=False)  # or its output would depend on the rest of the batch
        if is_a(value, "stable_baselines3.common.buffers.BaseBuffer"):  # it is large, and no agent acts on it
            return self._use(value)
        if is_a(value, MONITOR_FILE):
            return _same, (None,)  # a monitor without one writes nothing
        if _is_log(value):
            return self._use(io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO())
        return super()._object_recipe(value)


class _Reader(_ScoringCopier):
    """Visits what a copier does, and the user's classes too. It lists what it meets, and its stream is never loaded."""

    def __init__(self, stand_ins: Mapping[int, object], stops_at: Callable[[object], bool]) -> None:
        super().__init__(stand_ins)
        self._stops_at = stops_at
        self.stopped_at: list[object] = []
        self.uncopyable: list[object] = []  # the user's classes, and their instances that have a finaliser
        self.arrays: list[Any] = []
        self.generator_states: list[object] = []

    def read(self, value: object) -> Self:
        """Visit a value."""
        self.dump(value)
        return self

    def digest(self) -> bytes:
        """A hash of all that it has visited, but for the states of generators."""
        content = hashlib.sha256(self.stream.getvalue())
        for array in self.arrays:
            content.update(bytes_of(array))
        return content.digest()

    def reducer_override(self, value: Any) -> Any:
        if self._stops_at(value):
            self.stopped_at.append(value)
            return self._use(value)
        if generator := as_generator(value):
            self.generator_states.append(generator.state)
            return self._use(value)
        if holds_numbers(value):
            self.arrays.append(value)
            return self._use(value)
        if type(value) is FunctionType and _has_users_globals(value):
            self.functions.append(value)
        if type(value) in (staticmethod, classmethod):
            return _same, (value.__func__,)
        if type(value) in (property, cached_property):
            return _same, (value.func,) if type(value) is cached_property else (value.fget, value.fset)
        if _copies_itself(value):
            return _same, (*value.parameters(), *value.buffers())
        if issubclass(type(value), type) and not is_library(value.__module__):
            self.uncopyable.append(value)
            held = [found for name, found in vars(value).items() if callable(found) or not name.startswith("__")]
            return list, (), None, iter([*value.__bases__, *held])
        if hasattr(type(value), "__del__") and _is_users_object(value) and not is_env(value):
            self.uncopyable.append(value)
            return _by_attributes(value)
        for kind, attribute in _SCRATCH.items():
            if is_a(value, kind):
                return _by_attributes(value, **{attribute: None})
        return super().reducer_override(value)

    def _check_compiled(self, function: object) -> None:
        """Reading changes nothing, and the check itself reads."""


class _Loader(pickle.Unpickler):
    ready_made: list[object]

    def persistent_load(self, place: int) -> object:
        return self.ready_made[place]


def _same(value: Value) -> Value:
    return value


def _by_attributes(value: object, **changes: object) -> Recipe:
    """The recipe that copies an object's attributes, and runs none of its code."""
    kind = without_finaliser(type(value)) if is_env(value) else type(value)
    return object.__new__, (kind,), {**vars(value), **changes}, None, None, _set_attributes


def without_finaliser(kind: type) -> type:
    """The class for a copy of a wrapper. Its ``__del__`` could close or delete what the original still needs."""
    if getattr(kind, "__del__", _same) is _same:
        return kind
    return type(kind.__name__, (kind,), {"__del__": _same, "__module__": kind.__module__, "__slots__": ()})


def _copies_itself(value: object) -> bool:
    """Whether it is a network that pickle cannot rebuild, such as a scripted, an exported or a parametrised one."""
    return is_a(value, "torch.nn.Module") and hasattr(type(value), "__deepcopy__")


def _copy_of_code(code: CodeType) -> CodeType:
    """``torch.compile`` keeps its work with the code, but that work fits only the globals that it was done for."""
    constants = (_copy_of_code(own) if isinstance(own, CodeType) else own for own in code.co_consts)
    return code.replace(co_consts=tuple(constants))


def _set_attributes(value: object, attributes: dict[str, object]) -> None:
    vars(value).update(attributes)


def _assign(_: object, assignments: list[tuple[object, str, object]]) -> None:
    """Complete a function or a cell once it exists, since what it holds may lead back to it."""
    for holder, name, value in assignments:
        setattr(holder, name, value)


def _is_users_object(value: object) -> bool:
    kind = type(value)
    return not is_library(kind.__module__) and kind.__new__ is object.__new__ and hasattr(value, "__dict__")


def _is_wholly_the_users(kind: type) -> bool:
    """Whether all that an object of this class holds is in its ``__dict__``, and no library has a part in it."""
    bases = [base for base in kind.__mro__ if base not in (object, ABC, Generic)]
    return not any(is_library(base.__module__) or "__slots__" in vars(base) for base in bases)


def _is_shared(value: object) -> bool:
    if type(value) is object or any(is_a(value, kind) for kind in _SHARED_CLASSES):
        return True
    if not is_library(type(value).__module__):  # such as a worker that is a thread, and holds the agent
        return False
    modules = (base.__module__ for base in type(value).__mro__)
    return any(package_of(module).lstrip("_") in _SHARED_PACKAGES and is_library(module) for module in modules)


class _MissingGenerator:
    """Takes the place of a Python generator, which cannot be copied. That matters only if the agent uses it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def send(self, _: object = None) -> NoReturn:
        raise ValueError(f"a score plays on a copy, but the generator {self._name} has none: {USE_WATCH}")

    __next__ = __iter__ = send


@contextmanager
def _explaining_failure(reason: str = "a score plays on a copy", cure: str = USE_WATCH) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a class's own code may raise anything
        raise ValueError(f"{reason}, but copying failed ({error!r}): {cure}") from error


def _is_log(value: object) -> bool:
    """Whether it is a file that is open for writing alone. A pipe, or a file that is read too, must stay what it is."""
    if not isinstance(value, io.IOBase) or value in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        return False
    with suppress(OSError, ValueError):  # it is closed, or lives in memory
        return stat.S_ISREG(os.fstat(value.fileno()).st_mode) and not value.readable()
    return False


# A function can keep state in the variables that it names, as an object does in its attributes.


class _Names(NamedTuple):
    """What some code names, with the functions and comprehensions within it."""

    globals: list[str]
    assigned_globals: list[str]
    attributes: list[str]
    imports: list[str]


def _is_library_function(function: FunctionType) -> bool:
    """Whether it is part of a library, and not something that a library made for the user, as a decorator does."""
    if _has_users_globals(function):
        return False
    if not function.__closure__:
        return True
    found: object = sys.modules.get(function.__module__) if is_library(function.__module__) else None
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def _has_users_globals(function: FunctionType) -> bool:
    """Whether its globals are no library's."""
    module = function.__globals__.get("__name__", "")
    return not (is_library(module) and getattr(sys.modules.get(module), "__dict__", None) is function.__globals__)


def _is_users_module(value: object) -> bool:
    """Whether a value is a module, and no library's."""
    return type(value) is ModuleType and not is_library(value.__name__)


def _variables_of(function: FunctionType) -> list[tuple[dict[str, Any], str]]:
    """The namespace and the name of each global that a function names, and of each attribute of the user's modules."""
    if not _has_users_globals(function):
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
        if _is_users_module(module) and module not in modules:
            modules.append(module)
            attributes = [name for name in names.attributes if name in vars(module)]
            variables += [(vars(module), name) for name in attributes]
            held += [vars(module)[name] for name in attributes]
    return [(namespace, name) for namespace, name in variables if not name.startswith("__")]


def _looks_up_globals(function: FunctionType) -> bool:
    names = _names_in(function.__code__)
    return "globals" in names.globals or not all(map(is_library, names.imports))


def _tied_to(methods: list[FunctionType], functions: list[FunctionType]) -> list[FunctionType]:
    """The functions that have a global in common with the methods, if any code assigns that global."""
    assigned = {name for function in functions for name in _names_in(function.__code__).assigned_globals}
    in_common = {name for method in methods for name in _names_in(method.__code__).globals} & assigned
    return [function for function in functions if in_common.intersection(_names_in(function.__code__).globals)]


@lru_cache(maxsize=4_096)
def _names_in(code: CodeType) -> _Names:
    names = _Names([], [], [], [])
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_GLOBAL":
            names.assigned_globals.append(instruction.argval)
        if instruction.opname == "IMPORT_NAME":
            names.imports.append(instruction.argval)
        elif instruction.opname.endswith(("_GLOBAL", "_NAME")):
            names.globals.append(instruction.argval)
        elif instruction.opcode in dis.hasname:
            names.attributes.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for found, inner in zip(names, _names_in(constant), strict=True):
                found.extend(inner)
    return names
