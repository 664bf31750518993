"""MOVED: finalphase.envs.part.step"""

from finalphase.envs.part.step import observe, quantity_of, step, step_all

__all__ = ["observe", "quantity_of", "step", "step_all"]
