"""The arrays of NumPy, torch and JAX: those that an agent is shown, and copies of those that it holds."""

import copy
import ctypes
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from finalphase.scoring.layers import is_a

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


class ArrayCopier:
    """Copies each block of memory once, and lays the copy of every view over that.

    An agent may write to a buffer through one view and read it through another. Separate copies would cut that link.
    """

    def __init__(self) -> None:
        self._blocks: dict[tuple[int, int], Array] = {}  # by the address and the size of the original
        self._originals: list[object] = []  # held, so that no address is used twice
        self._torch_memo: dict[Any, Any] = {}

    def copy(self, array: Any) -> object:
        """The copy of an array of numbers."""
        if isinstance(array, np.ndarray):
            return self._copy_array(array)
        if is_a(array, "jax.Ref"):
            return sys.modules["jax"].new_ref(array[...])
        if is_jax_array(array):  # it never changes, but a compiled function deletes one that is donated to it
            return array if array.is_deleted() else array.copy()
        return self._copy_tensor(array)

    def copy_network(self, network: Any) -> Any:
        """The copy that a torch module makes of itself. Its tensors stay linked to the other copies."""
        return copy.deepcopy(network, self._torch_memo)

    def _copy_array(self, array: Array) -> Array:
        whole = array.base if type(array.base) is np.ndarray else array
        if not (whole.flags.forc and array.size):
            return array.copy()
        block = self._copy_block(whole, whole.ctypes.data, whole.nbytes)
        offset = array.ctypes.data - whole.ctypes.data
        return np.ndarray(array.shape, array.dtype, block, offset, array.strides)

    def _copy_tensor(self, tensor: Any) -> object:
        """With one memo for all, torch keeps the links between tensors itself."""
        torch = sys.modules["torch"]
        duplicate = copy.deepcopy(tensor if tensor.is_leaf else tensor.detach(), self._torch_memo)
        if torch.nn.parameter.is_lazy(tensor) or not (tensor.is_cpu and tensor.layout == torch.strided):
            return duplicate
        storage = tensor.untyped_storage()
        if tensor.numel() and not storage.resizable():  # the mark of memory that NumPy can see too
            block = torch.from_numpy(self._copy_block(storage, storage.data_ptr(), storage.nbytes()))
            view = torch.empty(0, dtype=tensor.dtype)
            duplicate.data = view.set_(block.untyped_storage(), tensor.storage_offset(), tensor.shape, tensor.stride())
        return duplicate

    def _copy_block(self, owner: object, address: int, size: int) -> Array:
        if (address, size) not in self._blocks:
            self._originals.append(owner)
            self._blocks[address, size] = np.array((ctypes.c_uint8 * size).from_address(address))
        return self._blocks[address, size]


def holds_numbers(value: object) -> bool:
    """Whether a value is an array of numbers, of any library."""
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return is_a(value, "torch.Tensor") or is_a(value, "jax.Ref") or is_jax_array(value)


def is_jax_array(value: object) -> bool:
    """Found out without importing JAX."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def bytes_of(array: Any) -> bytes:
    """The content of such an array."""
    if isinstance(array, np.ndarray):
        return array.tobytes()
    if is_a(array, "jax.Ref"):
        return np.asarray(array[...]).tobytes()
    if is_jax_array(array):
        return b"" if array.is_deleted() else np.asarray(array).tobytes()
    torch = sys.modules["torch"]
    if array.layout != torch.strided or torch.nn.parameter.is_lazy(array):
        return b""
    # Of a clone, since a tensor that NumPy has seen can no longer be resized.
    return bytes(array.detach().cpu().flatten().clone().view(torch.uint8).numpy())
