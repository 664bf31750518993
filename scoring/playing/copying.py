"""Copying an agent and its environment, so that a score changes neither.

Pickling is the way to visit every object within reach, and to decide for each how it is copied. What holds an outside
resource, such as a lock, a socket or compiled code, is shared.
"""

import copy
import hashlib
import io
import os
import pickle
import random
import stat
import sys
from abc import ABC
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from types import GeneratorType, MethodType
from typing import IO, Any, Generic, NamedTuple, NoReturn, TypeAlias, TypeVar

import gymnasium as gym
import numpy as np

from finalphase.scoring.layers import AnyEnv, has_subprocesses, is_env
from finalphase.scoring.libraries import is_a, is_library, package_of
from finalphase.scoring.playing.chance import global_generator_states, is_global_generator
from finalphase.scoring.playing.copying_arrays import ArrayCopier
from finalphase.scoring.playing.copying_code import CodeCopier, is_code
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
# So are these, and their subclasses. The last two are large, and no agent acts on them.
_SHARED_CLASSES = (
    "queue.Queue",
    "weakref.ReferenceType",
    "weakref.ProxyType",
    "weakref.CallableProxyType",
    "stable_baselines3.common.buffers.BaseBuffer",
    "stable_baselines3.common.logger.Logger",
)
MONITOR_FILE = "stable_baselines3.common.monitor.ResultsWriter"
# Stable-Baselines3 sets these attributes at every ``predict`` before it reads them, so they are no memory.
_SCRATCH = {"stable_baselines3.common.distributions.Distribution": "distribution", "torch.nn.Module": "training"}


class State(NamedTuple):
    """Hashes of all that an object holds: of its random generators, and of the rest."""

    chance: bytes
    memory: bytes


def copy_of(agent: Value) -> Value:
    """A copy that shares no state with the original."""
    return copy_together(None, agent, {})[1]


def copy_together(env: AnyEnv, agent: Value, stand_ins: Mapping[int, object]) -> tuple[AnyEnv, Value]:
    """Copies of both, which refer to each other as the originals do. ``stand_ins`` replaces objects, by their id."""
    copier = _Copier(stand_ins)
    copier.refuses_files = True
    copier.add(env)
    copier.refuses_files = False
    copier.add(agent)
    env_copy, agent_copy = copier.load()
    return env_copy, agent_copy


def reseeded_copy(value: Value, seed: int) -> Value:
    """A copy in which every random generator starts from this seed."""
    copier = _ReseedingCopier(seed)
    copier.add(value)
    duplicate: Value = copier.load()[0]
    return duplicate


def state_of(agent: object) -> State:
    """What the agent holds now, apart from environments. The global generators count as its own."""
    hasher = _Hasher()
    hasher.add(agent)
    hasher.chance.update(global_generator_states())
    hasher.memory.update(hasher.stream.getvalue())
    return State(hasher.chance.digest(), hasher.memory.digest())


def recorder_message(file: object) -> str:
    """The refusal of a wrapper that writes a file."""
    return f"a wrapper writes to {file}, which a score would change: score without that wrapper, or {USE_WATCH}"


class _Copier(pickle.Pickler):
    """Values are added, and then their copies are loaded.

    Attributes:
        refuses_files: whether a file that is open for writing is an error. Otherwise the copy writes to nowhere.
    """

    refuses_files = False

    def __init__(self, stand_ins: Mapping[int, object]) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream, pickle.HIGHEST_PROTOCOL)
        self._stand_ins = stand_ins
        self._code = CodeCopier()
        self._arrays = ArrayCopier()
        self._ready_made: list[object] = []
        self._copies: list[object] = []
        self._stores: list[Callable[[object], None]] = []  # for each pickle in the stream, where its copy goes

    def add(self, value: object) -> None:
        """Pickle a value, and then the data that its functions and classes name."""
        with _explaining_failure():
            self.dump(value)
            self._stores.append(self._copies.append)
            while self._code.variables:
                variable = self._code.variables.pop(0)
                self.dump(variable.value)
                self._stores.append(variable.store)

    def load(self) -> list[Any]:
        """The copies of what was added."""
        self.stream.seek(0)
        loader = _Loader(self.stream)
        loader.ready_made = self._ready_made
        with _explaining_failure():
            for store in self._stores:
                store(loader.load())
        return self._copies

    def reducer_override(self, value: Any) -> Any:
        """Pickle asks this for the recipe of each object, except numbers, strings and plain containers."""
        if value is _ready_made:
            return NotImplemented
        if id(value) in self._stand_ins:
            return _same, (self._stand_ins[id(value)],)
        if is_code(value):
            return self._use(self._code.copy(value))
        if isinstance(value, MethodType):
            return MethodType, (value.__func__, value.__self__)
        if is_env(value):
            return self._env_recipe(value)
        if is_global_generator(value) or isinstance(value, random.SystemRandom):
            return self._use(value)
        generator = _as_generator(value)
        if generator is not None:
            return self._use(self._copy_generator(generator))
        if _holds_numbers(value):
            return self._use(self._copy_numbers(value))
        return self._object_recipe(value)

    def _use(self, value: object) -> Recipe:
        """The recipe that gives this very object."""
        self._ready_made.append(value)
        return _ready_made, (len(self._ready_made) - 1,)

    def _env_recipe(self, env: AnyEnv) -> Recipe:
        if has_subprocesses(env):
            return self._use(env)
        return _by_attributes(env)  # not by its own means: VecNormalize's would drop the environment that it wraps

    def _copy_generator(self, generator: "_Generator") -> object:
        return generator.copy

    def _copy_numbers(self, array: Any) -> object:
        if isinstance(array, np.ndarray):
            return self._arrays.copy_array(array)
        return array if _is_jax_array(array) else self._arrays.copy_tensor(array)  # JAX's never change

    def _object_recipe(self, value: Any) -> Recipe:
        if is_a(value, "torch.nn.modules.batchnorm._BatchNorm"):
            return _by_attributes(value, training=False)  # or its output would depend on the rest of the batch
        if is_a(value, MONITOR_FILE):
            return self._use(None)  # a monitor without one writes nothing
        if isinstance(value, GeneratorType) and value.gi_frame is not None:  # a finished one has no state
            return _MissingGenerator, (value.__qualname__,)
        if _is_file_for_writing(value):
            if self.refuses_files:
                raise _NoCopyError(recorder_message(getattr(value, "name", "a file")))
            return self._use(_muted(value))
        kind = type(value)
        # A finaliser could close what the original still needs. The copy of a user's class has none.
        if _is_shared(value) or hasattr(self._code.copy(kind), "__del__"):
            return self._use(value)
        if self._is_wholly_the_users(kind):
            return _by_attributes(value)  # not by its own means, which may leave out what is not worth saving
        with suppress(Exception):  # a lock, a socket or a compiled model may raise anything
            recipe = value.__reduce_ex__(4)  # from protocol 5 on, arrays may share their memory
            if isinstance(recipe, tuple):
                return recipe
        if self._code.copy(kind) is not kind and hasattr(value, "__dict__"):
            return _by_attributes(value)
        if is_a(value, "torch.jit.ScriptModule"):
            return self._use(copy.deepcopy(value))
        return self._use(value)

    def _is_wholly_the_users(self, kind: type) -> bool:
        """Whether all that an object of this class holds is in its ``__dict__``, and no library has a part in it."""
        bases = [base for base in kind.__mro__ if base not in (object, ABC, Generic)]
        return all(self._code.copy(base) is not base and "__slots__" not in vars(base) for base in bases)


class _ReseedingCopier(_Copier):
    """Gymnasium's environments and spaces have no generator until they are first used, so it gives them one."""

    def __init__(self, seed: int) -> None:
        super().__init__({})
        self._seed = seed

    def reducer_override(self, value: Any) -> Any:
        if issubclass(type(value), gym.Space | gym.Env):
            return _by_attributes(value, _np_random=np.random.default_rng(self._seed))
        return super().reducer_override(value)

    def _copy_generator(self, generator: "_Generator") -> object:
        return generator.from_seed(self._seed)


class _Hasher(_Copier):
    """Its stream is hashed, and never loaded. What would not be in the stream goes to the two hashes directly."""

    def __init__(self) -> None:
        super().__init__({})
        self.chance = hashlib.sha256()
        self.memory = hashlib.sha256()

    def _env_recipe(self, env: AnyEnv) -> Recipe:
        return self._use(env)

    def _copy_generator(self, generator: "_Generator") -> None:
        self.chance.update(pickle.dumps(generator.state))

    def _copy_numbers(self, array: Any) -> None:
        torch = sys.modules.get("torch")
        if isinstance(array, np.ndarray):
            self.memory.update(array.tobytes())
        elif not (torch and isinstance(array, torch.Tensor)):
            self.memory.update(b"" if array.is_deleted() else np.asarray(array).tobytes())
        elif array.layout == torch.strided and not torch.nn.parameter.is_lazy(array):
            # Of a clone, since a tensor that NumPy has seen can no longer be resized.
            self.memory.update(array.detach().cpu().flatten().clone().view(torch.uint8).numpy())

    def _object_recipe(self, value: Any) -> Recipe:
        for kind, attribute in _SCRATCH.items():
            if is_a(value, kind):
                return _by_attributes(value, **{attribute: None})
        return super()._object_recipe(value)


class _Loader(pickle.Unpickler):
    ready_made: list[object]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _ready_made.__name__):
            return self.ready_made.__getitem__
        return super().find_class(module, name)


def _ready_made(index: int) -> None:
    """Stands in a pickle for an object that is not in it. `_Loader` puts that object in its place."""


def _same(value: Value) -> Value:
    return value


def _by_attributes(value: object, **changes: object) -> Recipe:
    """The recipe that copies an object's attributes, and runs none of its code."""
    return object.__new__, (type(value),), {**vars(value), **changes}, None, None, _set_attributes


def _set_attributes(value: object, attributes: dict[str, object]) -> None:
    vars(value).update(attributes)


def _is_shared(value: object) -> bool:
    if type(value) is object or any(is_a(value, kind) for kind in _SHARED_CLASSES):
        return True
    if not is_library(type(value).__module__):  # such as a worker that is a thread, and holds the agent
        return False
    modules = (base.__module__ for base in type(value).__mro__)
    return any(package_of(module).lstrip("_") in _SHARED_PACKAGES and is_library(module) for module in modules)


class _NoCopyError(ValueError):
    """Something within reach can neither be copied nor be shared."""


class _MissingGenerator:
    """Takes the place of a Python generator, which cannot be copied. That matters only if the agent uses it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def send(self, _: object = None) -> NoReturn:
        raise _NoCopyError(f"a score plays on a copy, but the generator {self._name} has none: {USE_WATCH}")

    __next__ = __iter__ = send


@contextmanager
def _explaining_failure() -> Iterator[None]:
    try:
        yield
    except _NoCopyError:
        raise
    except Exception as error:  # a class's own code may raise anything
        raise _NoCopyError(f"a score plays on a copy, but copying failed ({error!r}): {USE_WATCH}") from error


class _Generator(NamedTuple):
    """A random generator of any library."""

    copy: object
    state: object
    from_seed: Callable[[int], object]


def _as_generator(value: Any) -> _Generator | None:
    if isinstance(value, np.random.Generator):
        return _Generator(copy.deepcopy(value), value.bit_generator.state, np.random.default_rng)
    if isinstance(value, np.random.RandomState):
        return _Generator(copy.deepcopy(value), value.get_state(legacy=False), np.random.RandomState)
    if isinstance(value, random.Random):
        return _Generator(copy.deepcopy(value), value.getstate(), random.Random)
    if is_a(value, "torch.Generator"):
        torch = sys.modules["torch"]
        state = value.get_state()
        duplicate = torch.Generator(value.device).set_state(state)
        return _Generator(duplicate, state.numpy(), torch.Generator(value.device).manual_seed)
    if _is_jax_array(value) and not value.is_deleted():
        jax = sys.modules["jax"]
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            from_seed = jax.random.key if value.shape == () else lambda _: value
            return _Generator(value, np.asarray(jax.random.key_data(value)), from_seed)
        if value.dtype == np.uint32 and value.shape == (2,):  # the older kind of key
            return _Generator(value, np.asarray(value), jax.random.PRNGKey)
    return None


def _holds_numbers(value: object) -> bool:
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return is_a(value, "torch.Tensor") or _is_jax_array(value)


def _is_jax_array(value: object) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def _is_file_for_writing(value: object) -> bool:
    if not isinstance(value, io.IOBase) or isinstance(value, io.StringIO | io.BytesIO):
        return False
    if any(value is stream for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)):
        return False
    return not value.closed and value.writable()


def _muted(file: Any) -> IO[Any]:
    """What the copy of an agent writes its log to. A pipe, or a file that it also reads, must stay what it is."""
    same: IO[Any] = file
    try:
        is_log = stat.S_ISREG(os.fstat(file.fileno()).st_mode) and not file.readable()
    except OSError:
        return same
    return _nowhere("w" if isinstance(file, io.TextIOBase) else "wb") if is_log else same


@cache
def _nowhere(mode: str) -> IO[Any]:
    return open(os.devnull, mode, encoding=None if "b" in mode else "utf-8")
