"""Sending a function to a run's own process, with the script's arguments and what it has set in the user's modules."""

import pickle
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import cloudpickle

from finalphase.benchmark.experiments.user_code import Learn, check_size, definition_of, digest, users_modules

_CURE = "Make it within the function, or leave out jobs and scheduler, so that the function runs in this process"


class _Values(NamedTuple):
    """The values at the top of one module: the hash of each one's pickle, if it has one, and a pickle of them all."""

    hashes: dict[str, str | None]
    together: bytes  # so that an optimiser still belongs to its network


@dataclass(frozen=True)
class SentFunction:
    """A pickled function, with the ``argv``, ``script``, ``modules`` and ``libraries`` of its process."""

    pickled: bytes
    argv: list[str]
    script: str | None
    modules: dict[str, _Values]
    libraries: set[str]

    def load(self) -> Learn:
        """The function, in the process that it was sent to."""
        try:
            function: Learn = pickle.loads(self.pickled)
        except AttributeError as error:  # cloudpickle sends some objects by their name alone
            raise ValueError(
                f"the function uses something of its script that cannot be sent to a run's own process ({error}). "
                f"{_CURE}"
            ) from error
        return function

    def update(self, module: ModuleType) -> None:
        """Give a module that was just imported each value that is another in the sending process."""
        sent = self.modules.get(module.__name__)
        if sent is None:
            return
        imported = vars(module)
        differing = [name for name in sent.hashes if name not in imported or _hash(imported[name]) != sent.hashes[name]]
        for name in differing:
            if sent.hashes[name] is None:
                raise ValueError(f"the script has set {module.__name__}.{name} to what cannot be pickled. {_CURE}")
        if differing:
            values = pickle.loads(sent.together)
            imported.update({name: values[name] for name in differing})


def send(function: Learn) -> SentFunction:
    """Pickle a function, and all that goes with it."""
    name = definition_of(function).__name__
    try:
        pickled = cloudpickle.dumps(function)
    except Exception as error:  # it may hold any object, with any way to fail
        raise ValueError(
            f"{name} holds an object that cannot be sent to a run's own process ({type(error).__name__}: {error}). "
            f"{_CURE}"
        ) from None
    modules = {key: _values_of(module) for key, module in users_modules() if module is not sys.modules["__main__"]}
    size = len(pickled) + sum(len(values.together) for values in modules.values())
    check_size(f"{name}, with the values in your modules,", size)
    script = getattr(sys.modules["__main__"], "__file__", None)
    return SentFunction(pickled, list(sys.argv), script, modules, {key for key in list(sys.modules) if "." not in key})


def _values_of(module: ModuleType) -> _Values:
    values = {
        name: value
        for name, value in list(vars(module).items())
        if name.isidentifier() and not name.startswith("__") and not _is_submodule(value, module)
    }
    hashes = {name: _hash(value) for name, value in values.items()}
    return _Values(hashes, cloudpickle.dumps({name: value for name, value in values.items() if hashes[name]}))


def _is_submodule(value: object, package: ModuleType) -> bool:
    return type(value) is ModuleType and value.__name__.startswith(f"{package.__name__}.")


def _hash(value: object) -> str | None:
    try:
        return digest(cloudpickle.dumps(value))
    except Exception:  # such as a lock or an open file, which each process then makes for itself
        return None
