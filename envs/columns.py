"""The columns of an observation. Every model's observation begins with the same three."""

import numpy as np
from numpy.typing import ArrayLike

from finalphase.support.arrays import Observations

REMAINING, POSITION, INITIAL = 0, 1, 2
SHARED = 3
# What follows them with observation="count", with observation="pipeline", and with repair kits.
DEMANDS = 3
ON_HAND, BACKORDERS, FIRST_AGE_BIN, AGE_BINS = 3, 4, 5, 8
DEPOT, ON_ORDER, FIRST_KIT = 3, 4, 5

WIDTHS = {"position": SHARED, "count": DEMANDS + 1, "pipeline": FIRST_AGE_BIN + AGE_BINS}


def observations_of(remaining: ArrayLike, position: ArrayLike, initial: ArrayLike, *rest: ArrayLike) -> Observations:
    """A batch of observations, from its columns in order."""
    return np.stack(np.broadcast_arrays(remaining, position, initial, *rest), axis=-1, dtype=np.float32)
