"""MOVED: finalphase.scoring.playing.adapters finalphase.scoring.playing.stages"""

from finalphase.scoring.playing.adapters import MAX_ORDER
from finalphase.scoring.playing.stages import Played

__all__ = ["MAX_ORDER", "Played"]
