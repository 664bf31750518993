"""Copying arrays and tensors so that those which share memory still do.

An agent may write to a buffer through one view and read it through another. Separate copies would cut that link.
"""

import copy
import ctypes
import sys
from typing import Any

import numpy as np

from finalphase.scoring.libraries import is_a
from finalphase.scoring.playing.views import Array


class ArrayCopier:
    """Copies each block of memory once, and lays the copy of every view over that."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[int, int], Array] = {}  # by the address and the size of the original
        self._originals: list[object] = []  # held, so that no address is used twice
        self._torch_memo: dict[Any, Any] = {}

    def copy(self, array: Any) -> object:
        """The copy of an array of numbers. JAX's never change, and need none."""
        if isinstance(array, np.ndarray):
            return self._copy_array(array)
        return array if is_jax_array(array) else self._copy_tensor(array)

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
    return is_a(value, "torch.Tensor") or is_jax_array(value)


def is_jax_array(value: object) -> bool:
    """Found out without importing JAX."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def bytes_of(array: Any) -> bytes:
    """The content of such an array."""
    if isinstance(array, np.ndarray):
        return array.tobytes()
    if is_jax_array(array):
        return b"" if array.is_deleted() else np.asarray(array).tobytes()
    torch = sys.modules["torch"]
    if array.layout != torch.strided or torch.nn.parameter.is_lazy(array):
        return b""
    # Of a clone, since a tensor that NumPy has seen can no longer be resized.
    return bytes(array.detach().cpu().flatten().clone().view(torch.uint8).numpy())
