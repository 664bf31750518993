"""Copying an agent and its environment, so that a score changes neither.

Pickling is the way to visit every object within reach, and to decide for each how it is copied. The user's functions
get globals of their own. Classes are shared, and so is what holds an outside resource, such as a lock or a socket.
"""

import copy
import gc
import hashlib
import io
import os
import pickle
import stat
import sys
from abc import ABC
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from types import CellType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any, Generic, NamedTuple, NoReturn, Self, TypeAlias, TypeVar

import gymnasium as gym
import numpy as np

from finalphase.envs.core.simulator import Simulator
from finalphase.scoring.layers import has_subprocesses, is_env
from finalphase.scoring.libraries import is_a, is_library, package_of
from finalphase.scoring.playing import copying_code
from finalphase.scoring.playing.chance import as_generator, global_generator_states, is_global_generator
from finalphase.scoring.playing.copying_arrays import ArrayCopier, bytes_of, holds_numbers
from finalphase.scoring.playing.interfaces import USE_WATCH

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
_CachedFunction = type(cache(len))
_FUNCTION_ATTRIBUTES = ("__module__", "__qualname__", "__defaults__", "__kwdefaults__", "__dict__")


class State(NamedTuple):
    """Hashes of all that an object holds: of its random generators, and of the rest."""

    chance: bytes
    memory: bytes


def copy_of(value: Value, seed: int | None = None) -> Value:
    """A copy that shares as little as it can. If there is a ``seed``, each of its random generators starts from it."""
    duplicate: Value = copy_together([value], {}, seed)[0]
    return duplicate


def copy_together(values: list[Any], stand_ins: Mapping[int, object], seed: int | None = None) -> list[Any]:
    """Copies that refer to each other as the originals do. ``stand_ins`` replaces objects, by their id."""
    with _explaining_failure():
        return _ScoringCopier(stand_ins, seed).copy(values)


def copy_for_training(value: Value) -> Value:
    """A copy that learns and writes its logs as the original would."""
    with _explaining_failure("a run gets a copy of its learner", "make such objects inside the function"):
        duplicate: Value = _Copier({}).copy([value])[0]
    return duplicate


def state_of(agent: object) -> State:
    """What the agent and its classes hold now, apart from environments. The global generators count as its own."""
    with _explaining_failure():
        reader = _Reader({}, stops_at=is_env).read(agent)
    memory = hashlib.sha256(reader.stream.getvalue())
    for array in reader.arrays:
        memory.update(bytes_of(array))
    chance = hashlib.sha256(pickle.dumps(reader.generator_states) + global_generator_states())
    return State(chance.digest(), memory.digest())


def reached_by_classes(values: list[Any], stand_ins: Mapping[int, object]) -> list[object]:
    """All that the user's classes within these values hold, or name in their methods.

    Those methods go on using the originals. So the rest of a copy must too, or there would be two of one thing.
    """
    whole = _Reader(stand_ins, stops_at=lambda _: False).read(values)
    classes = _Reader({}, stops_at=lambda found: _must_be_copied(found, values)).read(whole.uncopyable)
    classes.read(copying_code.tied_to(classes.functions, whole.functions))
    return [found for _, found in classes.memo.copy().values()]


def _must_be_copied(found: object, values: list[Any]) -> bool:
    """Whether it is an object that was asked for, or is played in. A score leaves those alone, whoever holds them."""
    owners = (value.__self__ if type(value) is MethodType else value for value in values)
    is_asked_for = type(found) is not FunctionType and any(found is owner for owner in owners)
    return is_asked_for or is_env(found) or issubclass(type(found), Simulator)


class _Copier(pickle.Pickler):
    """What is ``ready_made`` stays out of the stream, which holds only its place in that list."""

    def __init__(self, stand_ins: Mapping[int, object], seed: int | None = None) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream, pickle.HIGHEST_PROTOCOL)
        self._stand_ins = stand_ins
        self._seed = seed
        self._arrays = ArrayCopier()
        self._modules: dict[int, ModuleType] = {}  # by the id of the original's namespace
        self.ready_made: list[object] = [_same]
        self._places = {id(_same): 0}

    def copy(self, values: list[Any]) -> list[Any]:
        """Pickle the values, and load them again."""
        for found in reached_by_classes(values, self._stand_ins):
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
        if self._seed is not None and issubclass(type(value), gym.Space | gym.Env):
            return _by_attributes(value, _np_random=np.random.default_rng(self._seed))  # they may have none yet
        if is_env(value):  # not by its own means: VecNormalize's would drop the environment that it wraps
            return self._use(value) if has_subprocesses(value) else _by_attributes(value)
        if is_global_generator(value):
            return self._use(value)
        if generator := as_generator(value):
            return self._use(generator.copy if self._seed is None else generator.from_seed(self._seed))
        if holds_numbers(value):
            return self._use(self._arrays.copy(value))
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

    def _code_recipe(self, code: Any) -> Recipe:
        if type(code) is MethodType:
            return MethodType, (code.__func__, code.__self__)
        if type(code) is CellType:
            with suppress(ValueError):  # the cell is empty
                return CellType, (), [(code, "cell_contents", code.cell_contents)], None, None, _assign
            return CellType, ()
        if type(code) is FunctionType and not copying_code.is_library_function(code):
            return self._function_recipe(code)
        if type(code) is _CachedFunction and not is_library(code.__module__):
            return self.keep(lru_cache(**code.cache_parameters())), (code.__wrapped__,)
        return self._use(self._module_for(vars(code)) if copying_code.is_users_module(code) else code)

    def _function_recipe(self, function: FunctionType) -> Recipe:
        namespace = function.__globals__
        if copying_code.has_users_globals(function):
            namespace = vars(self._module_for(namespace))
        arguments = self.keep(function.__code__), self.keep(namespace), None, None, function.__closure__
        attributes = [(function, name, getattr(function, name)) for name in _FUNCTION_ATTRIBUTES]
        variables = [(self._module_for(home), name, home[name]) for home, name in copying_code.variables_of(function)]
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
        if _is_shared(value) or hasattr(type(value), "__del__"):  # a finaliser could close what the original needs
            return self._use(value)
        if _is_users_object(value) and _is_wholly_the_users(type(value)):
            return _by_attributes(value)  # not by its own means, which may leave out what is not worth saving
        with suppress(Exception):  # a lock, a socket or a compiled model may raise anything
            recipe = value.__reduce_ex__(4)  # from protocol 5 on, arrays may share their memory
            if isinstance(recipe, tuple):
                return recipe
        if _is_users_object(value):
            return _by_attributes(value)
        return self._use(copy.deepcopy(value) if is_a(value, "torch.jit.ScriptModule") else value)


class _ScoringCopier(_Copier):
    """Its copies have frozen batch norms, and write no logs."""

    def _object_recipe(self, value: Any) -> Recipe:
        if is_a(value, "torch.nn.modules.batchnorm._BatchNorm"):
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
        self.uncopyable: list[object] = []  # the user's classes, and their instances that have a finaliser
        self.functions: list[FunctionType] = []
        self.arrays: list[Any] = []
        self.generator_states: list[object] = []

    def read(self, value: object) -> Self:
        """Visit a value."""
        self.dump(value)
        return self

    def reducer_override(self, value: Any) -> Any:
        if self._stops_at(value):
            return self._use(value)
        if generator := as_generator(value):
            self.generator_states.append(generator.state)
            return self._use(value)
        if holds_numbers(value):
            self.arrays.append(value)
            return self._use(value)
        if type(value) is FunctionType and copying_code.has_users_globals(value):
            self.functions.append(value)
        if type(value) in (staticmethod, classmethod, property):
            return _same, tuple(gc.get_referents(value))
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


class _Loader(pickle.Unpickler):
    ready_made: list[object]

    def persistent_load(self, place: int) -> object:
        return self.ready_made[place]


def _same(value: Value) -> Value:
    return value


def _by_attributes(value: object, **changes: object) -> Recipe:
    """The recipe that copies an object's attributes, and runs none of its code."""
    return object.__new__, (type(value),), {**vars(value), **changes}, None, None, _set_attributes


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
