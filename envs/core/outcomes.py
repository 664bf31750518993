"""What a step did, as named columns with an entry for each copy. All columns lie in one block of memory."""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Protocol, get_args, get_type_hints

import numpy as np

from finalphase.support.arrays import Bools, Floats, Ints

_CACHE_LINE = 64


class Outcomes(Protocol):
    """The columns that every model's outcomes have. Each model's are a named tuple."""

    @property
    def decided(self) -> Floats:
        """The time at which the step began."""

    @property
    def time(self) -> Floats:
        """The time at which it ended."""

    @property
    def reward(self) -> Floats:
        """Its reward."""

    @property
    def ordered(self) -> Ints:
        """The parts that it bought."""

    @property
    def demand(self) -> Ints:
        """The parts that were asked for at its end."""

    @property
    def initial(self) -> Bools:
        """Whether it was its episode's first."""

    @property
    def done(self) -> Bools:
        """Whether it was its episode's last."""

    def __iter__(self) -> Iterator[Any]: ...

    def __getitem__(self, place: int, /) -> Any: ...


@lru_cache(maxsize=64)
def block_type(outcomes_type: type, copies: int) -> np.dtype[np.void]:
    """The type of a block: a field for each column."""
    hints = get_type_hints(outcomes_type)
    formats = [np.dtype((get_args(get_args(hint)[1])[0], (copies,))) for hint in hints.values()]
    offsets = [0]
    for column in formats:
        # Columns a power of two apart would compete for one place in the processor's cache.
        padding = _CACHE_LINE if column.itemsize % (8 * _CACHE_LINE) == 0 else 0
        offsets.append(offsets[-1] + column.itemsize + padding)
    size = -(-offsets.pop() // 8) * 8
    return np.dtype({"names": list(hints), "formats": formats, "offsets": offsets, "itemsize": size})


@lru_cache(maxsize=64)
def row_format(outcomes_type: type) -> struct.Struct:
    """How to read a block of one copy as Python numbers, which is far faster than column by column."""
    block = block_type(outcomes_type, 1)
    return struct.Struct("".join(block[name].base.char for name in block.names or ()))
