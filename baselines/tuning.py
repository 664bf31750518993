"""MOVED: finalphase.baselines.random_lead_times.search finalphase.baselines.random_lead_times.best_known"""

from finalphase.baselines.random_lead_times.best_known import best_known, fixed_lead_time
from finalphase.baselines.random_lead_times.search import Move, descend, move_first_order, move_levels

__all__ = ["Move", "best_known", "descend", "fixed_lead_time", "move_first_order", "move_levels"]
