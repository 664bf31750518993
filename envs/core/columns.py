"""The columns of an observation. Every model's observation begins with the same three."""

import numpy as np
from numpy.typing import ArrayLike

from finalphase.support.arrays import Observations

REMAINING, POSITION, INITIAL = 0, 1, 2
SHARED = 3
# What follows them with observation="count", and with observation="pipeline". "full" is that, then the count.
DEMANDS = 3
ON_HAND, BACKORDERS, FIRST_AGE_BIN, AGE_BINS = 3, 4, 5, 8

WIDTHS = {"position": SHARED, "count": DEMANDS + 1, "pipeline": FIRST_AGE_BIN + AGE_BINS}
WIDTHS["full"] = WIDTHS["pipeline"] + 1
PIPELINE_MODES = ("pipeline", "full")
COUNT_COLUMNS = {"count": DEMANDS, "full": WIDTHS["pipeline"]}


def observations_of(remaining: ArrayLike, position: ArrayLike, initial: ArrayLike, *rest: ArrayLike) -> Observations:
    """A batch of observations, from its columns in order."""
    return np.stack(np.broadcast_arrays(remaining, position, initial, *rest), axis=-1, dtype=np.float32)
