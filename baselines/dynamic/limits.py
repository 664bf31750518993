"""To go."""

from finalphase.baselines.dynamic.grid import MAX_DEMAND, work_of

__all__ = ["MAX_DEMAND", "work_of"]
