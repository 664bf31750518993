"""The three columns that every model's observation begins with."""

import numpy as np
from numpy.typing import ArrayLike

from finalphase.support.arrays import Observations

REMAINING = 0  # the time left until the horizon
POSITION = 1  # on hand + on order - backorders
INITIAL = 2  # 1 at time 0, else 0
SHARED = 3  # the number of these columns


def observations_of(remaining: ArrayLike, position: ArrayLike, initial: ArrayLike, *rest: ArrayLike) -> Observations:
    """A batch of observations, from its columns in order."""
    return np.stack(np.broadcast_arrays(remaining, position, initial, *rest), axis=-1, dtype=np.float32)
