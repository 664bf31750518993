"""Names for the types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Records = NDArray[Any]
Record = Any  # one element of a structured array, inside compiled code


def record_type(**names_by_type: str) -> np.dtype[np.void]:
    """A structured type, from NumPy type codes and the names that have each: ``f8="time reward"``."""
    return np.dtype([(name, kind) for kind, names in names_by_type.items() for name in names.split()], align=True)
