"""MOVED: finalphase.baselines.random_lead_times.rollouts"""

from finalphase.baselines.random_lead_times.rollouts import Rollouts, judged

__all__ = ["Rollouts", "judged"]
