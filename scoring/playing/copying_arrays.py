"""Copying arrays and tensors so that those which share memory still do.

An agent may write to a buffer through one view and read it through another. Separate copies would cut that link.
"""

import copy
import ctypes
import sys
from typing import Any

import numpy as np

from finalphase.scoring.playing.views import Array


class ArrayCopier:
    """Copies each block of memory once, and lays the copy of every view over that."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[int, int], Array] = {}  # by the address and the size of the original
        self._originals: list[object] = []  # held, so that no address is used twice
        self._torch_memo: dict[Any, Any] = {}

    def copy_array(self, array: Array) -> Array:
        """The copy of a NumPy array of numbers."""
        whole = array.base if type(array.base) is np.ndarray else array
        if not (whole.flags.forc and array.size):
            return array.copy()
        block = self._copy_block(whole, whole.ctypes.data, whole.nbytes)
        offset = array.ctypes.data - whole.ctypes.data
        return np.ndarray(array.shape, array.dtype, block, offset, array.strides)

    def copy_tensor(self, tensor: Any) -> object:
        """The copy of a torch tensor. With one memo for all, torch keeps the links between tensors itself."""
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
