"""Names for the types of arrays, the records that compiled code keeps its state in, and a sample's error."""

import math
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Records = NDArray[Any]  # a structured array with the fields of one `Record`; NumPy's types cannot name those
Int32 = Annotated[int, np.int32]

_shared_dtypes: dict[np.dtype[np.void], np.dtype[np.void]] = {}


class Record:
    """The named, typed fields of one element of a structured array. Compiled code reads them as attributes.

    A field is a ``float``, an ``int``, a ``bool``, a NumPy scalar, or ``Annotated`` with its dtype.
    """

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> Records:
        """An array of such records."""
        return np.zeros(shape, cls.dtype())

    @classmethod
    @cache
    def dtype(cls) -> np.dtype[np.void]:
        """The type of that array."""
        fields = []
        for name, hint in get_type_hints(cls, include_extras=True).items():
            annotations = getattr(hint, "__metadata__", None)
            fields.append((name, annotations[0] if annotations else hint))
        dtype = np.dtype(fields, align=True)
        return _shared_dtypes.setdefault(dtype, dtype)


def with_shared_dtype(value: object) -> object:
    """``value``; or if it is an array of records, a view of it with the very dtype object that `Record` gives.

    An unpickled array has an equal dtype of its own, which numba would compare field by field at every call.
    """
    if isinstance(value, np.ndarray) and value.dtype in _shared_dtypes:
        return value.view(_shared_dtypes[value.dtype])
    return value


def standard_error(samples: Floats, ddof: int = 1) -> float:
    """That of the mean of independent samples. ``ddof`` is NumPy's, for their standard deviation."""
    return float(samples.std(ddof=ddof) / math.sqrt(len(samples)))
