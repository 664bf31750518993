"""MOVED: finalphase.envs.core.base_policy finalphase.envs.part.policy"""

from finalphase.envs.core.base_policy import BasePolicy, modes_of
from finalphase.envs.part.policy import CountPolicy, Policy, checked_counts, checked_times, situation_in

__all__ = ["BasePolicy", "CountPolicy", "Policy", "checked_counts", "checked_times", "modes_of", "situation_in"]
