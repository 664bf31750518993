"""MOVED: finalphase.envs.core.observations finalphase.envs.part.observations"""

from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING, SHARED, observations_of
from finalphase.envs.part.observations import (
    AGE_BINS,
    BACKORDERS,
    COUNT_COLUMNS,
    DEMANDS,
    FIRST_AGE_BIN,
    ON_HAND,
    PIPELINE_MODES,
    WIDTHS,
)

__all__ = [
    "AGE_BINS",
    "BACKORDERS",
    "COUNT_COLUMNS",
    "DEMANDS",
    "FIRST_AGE_BIN",
    "INITIAL",
    "ON_HAND",
    "PIPELINE_MODES",
    "POSITION",
    "REMAINING",
    "SHARED",
    "WIDTHS",
    "observations_of",
]
