"""MOVED: finalphase.baselines.dynamic.equation"""

from finalphase.baselines.dynamic.equation import (
    CHOOSE_BEST,
    Stretch,
    StretchDemand,
    Targets,
    decide,
    disposal_values,
    integrate,
    move_window,
)

__all__ = [
    "CHOOSE_BEST",
    "Stretch",
    "StretchDemand",
    "Targets",
    "decide",
    "disposal_values",
    "integrate",
    "move_window",
]
