"""MOVED: finalphase.scoring.playing.mismatches"""

from finalphase.scoring.playing.mismatches import Statistics

__all__ = ["Statistics"]
