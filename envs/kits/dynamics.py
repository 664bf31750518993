"""MOVED: finalphase.envs.kits.step"""

from finalphase.envs.kits.step import step_all

__all__ = ["step_all"]
