"""Array type names, and the one way that this project compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Records = NDArray[Any]
Record = Any  # one element of a structured array, inside compiled code

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba at the first call, and keep the result on disk."""
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for code that allocates nothing: skipping reference counts makes calls much cheaper."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)(function))
