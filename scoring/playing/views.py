"""What an agent is shown at a decision, in whichever kind of array the environment made."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from finalphase.scoring.libraries import is_a

Array: TypeAlias = NDArray[Any]
Nested: TypeAlias = Any  # an array; or whatever else a wrapper makes, such as a dict or a tuple of them


class View(NamedTuple):
    """An observation and its action masks, if it has any; or a batch of them."""

    observation: Nested
    masks: Array | None = None

    def rows(self, chosen: int | slice | Array) -> "View":
        """One row of a batch, or several."""
        return View(*each(lambda array: array[chosen], tuple(self)))


def stacked(views: Sequence[View]) -> View:
    """Single views as one batch."""
    return View(*each(lambda *arrays: library_of(arrays[0]).stack(arrays), *map(tuple, views)))


def each(function: Callable[..., object], *values: Nested) -> Nested:
    """Apply a function to every array of a nested value, or to the matching arrays of several."""
    first = values[0]
    if first is None:
        return None
    if isinstance(first, dict):
        return {key: each(function, *(value[key] for value in values)) for key in first}
    if isinstance(first, tuple):
        return tuple(each(function, *parts) for parts in zip(*values, strict=True))
    return function(*values)


def as_numpy(value: Any) -> Array:
    """A NumPy array, from any library's."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    return np.asarray(value)


def library_of(value: Any) -> Any:
    """The module that makes arrays of this value's kind. For a plain number, that is NumPy."""
    if is_a(value, "torch.Tensor"):
        return sys.modules["torch"]
    return value.__array_namespace__() if hasattr(value, "__array_namespace__") else np
