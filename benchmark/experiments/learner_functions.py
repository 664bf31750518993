"""A learner that is given as a function, as from a script or a notebook: its name, its pickle and its hash."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from finalphase.benchmark.experiments.labels import SCRIPT
from finalphase.benchmark.experiments.user_code import MAX_DATA_BYTES, UserCode, find_code, import_path, source_of
from finalphase.benchmark.experiments.user_files import is_installed
from finalphase.benchmark.experiments.value_hashes import hashes_within, value_hash

Learn = Callable[..., Any]


def code_of_function(learn: Learn) -> tuple[str, UserCode]:
    """The name and the code of a learner. One at the top of a module is the same agent as its ``module:callable``."""
    if not callable(learn):
        raise ValueError(f"an agent is a built-in name, module:callable or a function, not {learn!r:.80}")
    reference = _importable_name(learn)
    if reference is not None:
        return reference, find_code(reference)

    name = _own_name(learn)
    try:
        pickled = cloudpickle.dumps(learn)
        whole = value_hash(learn)
        parts = hashes_within(learn)
    except Exception as error:  # it may hold any object, with any way to fail
        raise ValueError(
            f"{name} cannot be sent to a run's own process ({type(error).__name__}: {error}). Make that object "
            "within the function, or put the function in a module and name it as module:callable"
        ) from None
    if len(pickled) > MAX_DATA_BYTES:
        raise ValueError(f"{name} holds more than the limit of {MAX_DATA_BYTES // 2**20} MB")
    return SCRIPT + name, UserCode(
        "__main__", import_path(), pickled=pickled, pickled_digest=whole, pickled_parts=parts
    )


def _importable_name(learn: Learn) -> str | None:
    """``module:callable``, if a new process would find this very function under that name."""
    module_name = getattr(learn, "__module__", None) or "__main__"
    name = getattr(learn, "__qualname__", "")
    module = sys.modules.get(module_name)
    if module_name == "__main__" or getattr(module, name, None) is not learn:
        return None
    file = Path(getattr(module, "__file__", None) or "").absolute()
    if is_installed(file) or file == source_of(module_name, [".", *sys.path]):
        return f"{module_name}:{name}"
    return None


def _own_name(learn: Learn) -> str:
    while isinstance(learn, partial):
        learn = learn.func
    return getattr(learn, "__name__", type(learn).__name__).strip("<>")
