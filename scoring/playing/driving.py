"""MOVED: finalphase.scoring.playing.stages finalphase.scoring.layers"""

from finalphase.scoring.layers import spaces_of

__all__ = ["spaces_of"]
