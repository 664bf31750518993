"""MOVED: finalphase.envs.ranges.drawing"""

from finalphase.envs.ranges.drawing import draw_problems

__all__ = ["draw_problems"]
