"""The problem and its environments. Importing this package registers the environment ids."""

from finalphase.envs.policy import Policy
from finalphase.envs.problem import Problem
from finalphase.envs.single import FinalPhaseEnv
from finalphase.envs.suite import EXTENDED_SUITE, PROBLEMS, SUITE, env_id, register
from finalphase.envs.vector import FinalPhaseVectorEnv

__all__ = ["EXTENDED_SUITE", "PROBLEMS", "SUITE", "FinalPhaseEnv", "FinalPhaseVectorEnv", "Policy", "Problem", "env_id"]

register()
