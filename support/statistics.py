"""Statistics of samples."""

import math

from finalphase.support.arrays import Floats


def standard_error(samples: Floats, ddof: int = 1) -> float:
    """That of the mean of independent samples. ``ddof`` is NumPy's, for their standard deviation."""
    return float(samples.std(ddof=ddof) / math.sqrt(len(samples)))
