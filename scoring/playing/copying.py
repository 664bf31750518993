"""Copying an agent and its environment, so that a score changes neither.

Objects are copied. Functions and classes cannot be, so the names that they use, in closures, globals and class
attributes, point at copies for a while. What holds an outside resource is shared.
"""

import copy
import hashlib
import io
import pickle
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager, suppress
from enum import Enum
from functools import partial
from types import CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from finalphase.scoring.layers import has_subprocesses

USE_WATCH = "play it in your own loop under finalphase.watch(env)"
# Their objects are handles or never change. The two classes are Stable-Baselines3's, and no agent acts on them.
_SHARED_PACKAGES = {"jax", "jaxlib", "logging", "matplotlib", "multiprocessing", "numba", "threading", "weakref"}
_SHARED_CLASSES = {"BaseBuffer", "Logger"}
_ENV_CLASSES = {"Env", "VectorEnv", "VecEnv"}
# Stable-Baselines3 sets these attributes at every ``predict`` before it reads them, so they are no memory.
_SCRATCH = {
    ("stable_baselines3.common.distributions", "Distribution"): "distribution",
    ("torch.nn.modules.module", "Module"): "training",
}
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class State(NamedTuple):
    """Hashes of all that an object holds: of its random generators, and of the rest."""

    chance: bytes
    memory: bytes


@contextmanager
def copied(env: Any, agent: Any, stand_ins: Mapping[int, Any]) -> Iterator[tuple[Any, Any]]:
    """Copies of both, which refer to each other as the originals do. ``stand_ins`` replaces objects, by their id."""
    copier = _Copier(stand_ins=stand_ins)
    copier.add(env, may_write=False)
    copier.add(agent)
    with copier.loaded() as (env_copy, agent_copy):
        yield env_copy, agent_copy


@contextmanager
def reseeded_copy(agent: Any) -> Iterator[Any]:
    """A copy whose own generators start from fixed seeds. It shares any environment."""
    copier = _Copier(only_agent=True)
    copier.add(agent)
    with copier.loaded() as (agent_copy,):
        yield agent_copy


def state_of(agent: Any) -> State:
    """What the agent holds now, with the global generators."""
    copier, torch = _Copier(only_agent=True, hashing=True), sys.modules.get("torch")
    copier.add(agent)
    everyones = random.getstate(), np.random.get_state(), torch and torch.get_rng_state().numpy()  # noqa: NPY002
    copier.chance.update(pickle.dumps(everyones))
    copier.memory.update(copier.stream.getvalue())
    return State(copier.chance.digest(), copier.memory.digest())


def is_library_code(module: str | None) -> bool:
    """Whether a module is ours, Python's or an installed package's, and not the user's own."""
    found = sys.modules.get(module or "")
    if found is None or module == "__main__":
        return False
    file = getattr(found, "__file__", None)
    return (
        file is None
        or file.startswith(_LIBRARY_FOLDERS)
        or "-packages" in file
        or found.__name__.startswith("finalphase")
    )


def _shared(index: int) -> Any:
    """Stands in a pickle for an object that is not in it. `_Loader` puts that object in its place."""


def _same(value: Any) -> Any:
    return value


def _fill(layer: Any, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)


class _Loader(pickle.Unpickler):
    shared: list[Any]

    def find_class(self, module: str, name: str) -> Any:
        return self.shared.__getitem__ if (module, name) == (__name__, "_shared") else super().find_class(module, name)


class _Copier(pickle.Pickler):
    """Pickling is the way to see every object within reach, and to decide for each how it is copied."""

    def __init__(
        self, stand_ins: Mapping[int, Any] | None = None, only_agent: bool = False, hashing: bool = False
    ) -> None:
        self.stream, self.chance, self.memory = io.BytesIO(), hashlib.sha256(), hashlib.sha256()
        super().__init__(self.stream, pickle.HIGHEST_PROTOCOL)
        self._stand_ins, self._only_agent, self._may_write = stand_ins or {}, only_agent, True
        self._shared: list[Any] = []
        self._entries: list[tuple[Callable[[Any], None] | None, Any]] = []  # how to point a name at a value; the value
        self._names: set[tuple[int, str]] = set()
        self._generators, self._hashing = 0, hashing

    def add(self, value: Any, may_write: bool = True) -> None:
        """Copy a value, and then whatever its functions and classes refer to."""
        self._may_write, done = may_write, len(self._entries)
        self._entries.append((None, value))
        try:
            while done < len(self._entries):
                self.dump(self._entries[done][1])
                done += 1
        except (pickle.PicklingError, RecursionError, TypeError, AttributeError) as error:
            raise ValueError(f"a score plays on a copy, but copying failed ({error}): {USE_WATCH}") from error

    @contextmanager
    def loaded(self) -> Iterator[list[Any]]:
        """The copies of what was added. Meanwhile, names point at copies too."""
        loader = _Loader(io.BytesIO(self.stream.getvalue()))
        loader.shared = self._shared
        try:
            copies = [loader.load() for _ in self._entries]
        except Exception as error:  # a class's own code may raise anything
            raise ValueError(f"a score plays on a copy, but copying failed ({error!r}): {USE_WATCH}") from error
        named = [(point, old, new) for (point, old), new in zip(self._entries, copies, strict=True) if point]
        try:
            for point, _, new in named:
                point(new)
            yield [new for (point, _), new in zip(self._entries, copies, strict=True) if not point]
        finally:
            for point, old, _ in named:
                point(old)

    def reducer_override(self, value: Any) -> Any:
        if value is _shared:
            return NotImplemented
        if id(value) in self._stand_ins:
            return _same, (self._stand_ins[id(value)],)
        if isinstance(value, MethodType):
            return MethodType, (value.__func__, value.__self__)
        if isinstance(value, type | FunctionType | ModuleType):
            self._note_names_of(value)
            return self._share(value)
        kind = type(value)
        classes = {base.__name__ for base in kind.__mro__}
        if "_BatchNorm" in classes and not self._only_agent:
            # While it trains, its output depends on the rest of the batch.
            return object.__new__, (kind,), {**vars(value), "training": False}, None, None, _fill
        if self._hashing and (scratch := _scratch_of(kind)):
            return object.__new__, (kind,), {**vars(value), scratch: None}, None, None, _fill
        if classes & _ENV_CLASSES and hasattr(value, "__dict__"):
            if self._only_agent or has_subprocesses(value):
                return self._share(value)
            # Not by its own means: VecNormalize's would drop the environment that it wraps.
            return object.__new__, (kind,), vars(value), None, None, _fill
        if "ResultsWriter" in classes:  # a monitor without one writes no file
            return _same, (None,)
        if (replacement := self._copy_of_numbers(value, classes)) is not None:
            return self._share(replacement)
        self._refuse_if_unsafe(value)
        packages = {base.__module__.partition(".")[0].lstrip("_") for base in kind.__mro__}
        if kind is object or packages & _SHARED_PACKAGES or classes & _SHARED_CLASSES:
            return self._share(value)
        try:
            # The copy of an object with a finaliser could close what the original still needs.
            recipe = None if hasattr(kind, "__del__") else value.__reduce_ex__(pickle.HIGHEST_PROTOCOL - 1)
        except Exception:  # a lock, a socket, a compiled model
            recipe = None
        if isinstance(recipe, tuple):
            return recipe
        if not is_library_code(kind.__module__):
            self._note_names_of(kind)
            self._note_names(getattr(value, "__dict__", {}), list(getattr(value, "__dict__", ())))
        return self._share(value)

    def _share(self, value: Any) -> tuple[Any, ...]:
        self._shared.append(value)
        return _shared, (len(self._shared) - 1,)

    def _refuse_if_unsafe(self, value: Any) -> None:
        if isinstance(value, GeneratorType) and value.gi_frame is not None:  # a finished one has no state
            raise ValueError(f"a score plays on a copy, but the generator {value.__qualname__} has none: {USE_WATCH}")
        is_open_file = isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO)
        printing = any(value is stream for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__))
        if is_open_file and not (self._may_write or printing or value.closed) and value.writable():
            raise ValueError(recorder_message(getattr(value, "name", "a file")))

    def _copy_of_numbers(self, value: Any, classes: set[str]) -> Any:
        """The copy of a tensor or of a random generator, which also enters its hash; None for anything else."""
        torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
        if torch and isinstance(value, torch.Tensor):
            clone = copy.deepcopy(value) if value.is_leaf else value.detach().clone()
            if self._only_agent and value.layout == torch.strided:
                self.memory.update(value.detach().cpu().contiguous().flatten().view(torch.uint8).numpy())
            return clone
        if jax and isinstance(value, jax.Array):
            is_typed_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            numbers = np.asarray(jax.random.key_data(value) if is_typed_key else value)
            if not (numbers.dtype == np.uint32 and numbers.shape == (2,)):
                self.memory.update(numbers.tobytes())
                return value
            return self._generator(numbers, value, jax.random.key if is_typed_key else jax.random.PRNGKey)
        if value is np.random.random.__self__ or value is random.random.__self__:  # type: ignore[attr-defined]
            return value
        if torch and isinstance(value, torch.Generator) and value is not torch.default_generator:
            state = value.get_state()
            return self._generator(state.numpy(), torch.Generator().set_state(state), torch.Generator().manual_seed)
        for kind, make in (
            (np.random.Generator, np.random.default_rng),
            (np.random.RandomState,) * 2,
            (random.Random,) * 2,
        ):
            if isinstance(value, kind):
                return value if "SystemRandom" in classes else self._generator(value, copy.deepcopy(value), make)
        return None

    def _generator(self, state: Any, as_it_is: Any, from_seed: Callable[[int], Any]) -> Any:
        self.chance.update(pickle.dumps(state))
        self._generators += 1
        return from_seed(self._generators) if self._only_agent else as_it_is

    def _note_names_of(self, owner: Any) -> None:
        """Note the names through which a function or a class can keep state."""
        is_users = not isinstance(owner, ModuleType) and not is_library_code(owner.__module__)
        if isinstance(owner, type) and is_users and not issubclass(owner, Enum):
            self._note(owner, "__bases__", owner.__bases__, lambda _: None)
            for name, value in list(vars(owner).items()):
                inner = getattr(value, "__func__", getattr(value, "fget", value))
                if isinstance(inner, FunctionType):
                    self._note(owner, name, inner, lambda _: None)
                elif not name.startswith(("__", "_abc")) and not hasattr(value, "__get__"):
                    self._note(owner, name, value, partial(type.__setattr__, owner, name))
        if isinstance(owner, FunctionType) and (is_users or "<locals>" in owner.__code__.co_qualname):
            for cell in owner.__closure__ or ():
                with suppress(ValueError):  # an empty cell
                    self._note(cell, "", cell.cell_contents, partial(setattr, cell, "cell_contents"))
        if isinstance(owner, FunctionType) and is_users:
            names = _names_in(owner.__code__)
            self._note_names(owner.__globals__, names)
            for module in [value for name in names if isinstance(value := owner.__globals__.get(name), ModuleType)]:
                self._note_names({} if is_library_code(module.__name__) else vars(module), names)
            for name in ("__dict__", "__defaults__", "__kwdefaults__"):
                self._note(owner, name, getattr(owner, name), partial(setattr, owner, name))

    def _note_names(self, space: MutableMapping[str, Any], names: list[str]) -> None:
        for name in names:
            if name in space and not name.startswith("__"):
                self._note(space, name, space[name], partial(space.__setitem__, name))

    def _note(self, holder: object, name: str, value: Any, point: Callable[[Any], None]) -> None:
        if (id(holder), name) not in self._names:
            self._names.add((id(holder), name))
            self._entries.append((point, value))


def _scratch_of(kind: type) -> str | None:
    return next(filter(None, (_SCRATCH.get((base.__module__, base.__name__)) for base in kind.__mro__)), None)


def _names_in(code: CodeType) -> list[str]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant))
    return [*code.co_names, *inner]


def recorder_message(file: object) -> str:
    """The refusal of a wrapper that writes a file."""
    return f"a wrapper writes to {file}, which a score would change: score without that wrapper, or {USE_WATCH}"
