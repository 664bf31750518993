"""Names for the types of arrays."""

from functools import cache
from typing import Annotated, Any, cast, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Records = NDArray[Any]  # a structured array, with the fields of one `Record`
Int32 = Annotated[int, np.int32]


class Record:
    """The named, typed fields of one element of a structured array. Compiled code reads them as attributes."""

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> Records:
        """An array of such records."""
        return np.zeros(shape, _dtype_of(cast(type, cls)))


@cache
def _dtype_of(record: type) -> np.dtype[np.void]:
    hints = get_type_hints(record, include_extras=True)
    return np.dtype([(name, np.int32 if hint == Int32 else hint) for name, hint in hints.items()], align=True)
