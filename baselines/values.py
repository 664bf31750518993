"""MOVED: finalphase.baselines.dynamic.values finalphase.baselines.dynamic.limits"""

from finalphase.baselines.dynamic.limits import (
    MAX_COUNTS,
    MAX_DEMAND,
    MAX_STATES,
    MAX_WORK,
    SUPPORTED,
    too_large,
    work_of,
)
from finalphase.baselines.dynamic.values import ValueSweep

__all__ = ["MAX_COUNTS", "MAX_DEMAND", "MAX_STATES", "MAX_WORK", "SUPPORTED", "ValueSweep", "too_large", "work_of"]
