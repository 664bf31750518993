"""MOVED: finalphase.baselines.dynamic.policy"""

from finalphase.baselines.dynamic.policy import DynamicPolicy, dynamic_program, policy_of

__all__ = ["DynamicPolicy", "dynamic_program", "policy_of"]
