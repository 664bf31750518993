"""What an agent is shown at a decision, and the kinds of array that it may come in."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from finalphase.scoring.libraries import is_a

Array: TypeAlias = NDArray[Any]
Nested: TypeAlias = Any  # an array; or a dict or a tuple of them, as some wrappers make
Convert: TypeAlias = Callable[[Array], Any]  # from NumPy's array to that of some library


class View(NamedTuple):
    """An observation and its action masks, if it has any; or a batch of them."""

    observation: Nested
    masks: Array | None = None

    def rows(self, chosen: int | slice | Array) -> "View":
        """One row of a batch, or several."""
        return View(*each(lambda array: array[chosen], tuple(self)))

    def repeated(self, times: int) -> "View":
        """A batch in which every row is this single view."""
        return View(*each(lambda array: np.repeat(np.asarray(array)[None], times, axis=0), tuple(self)))


def stacked(views: Sequence[View]) -> View:
    """Single views as one batch."""
    return View(*each(lambda *arrays: np.stack(arrays), *map(tuple, views)))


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


def unchanged(array: Array) -> Array:
    """The conversion from NumPy to NumPy."""
    return array


def conversion_to(example: Any) -> Convert:
    """The conversion from NumPy to this example's kind of array."""
    convert: Convert = unchanged
    if is_a(example, "torch.Tensor"):
        convert = sys.modules["torch"].tensor
    elif not isinstance(example, np.ndarray | np.generic) and hasattr(example, "__array_namespace__"):
        convert = example.__array_namespace__().asarray
    return convert
