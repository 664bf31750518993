"""MOVED: finalphase.scoring.playing.interfaces finalphase.scoring.playing.views finalphase.scoring.playing.adapters"""

from finalphase.scoring.playing.interfaces import CURES, CarriesStateError, has_method
from finalphase.scoring.playing.views import as_numpy, each, unchanged

__all__ = ["CURES", "CarriesStateError", "as_numpy", "each", "has_method", "unchanged"]
