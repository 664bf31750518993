"""When customers come, and how many parts each takes."""

from finalphase.envs.demand.law import DemandLaw, count_ceiling, count_quantile, count_tail

__all__ = ["DemandLaw", "count_ceiling", "count_quantile", "count_tail"]
