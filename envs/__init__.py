"""The problems and their environments. Importing this package registers the environment ids."""

from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.policy import Policy
from finalphase.envs.problem import Problem
from finalphase.envs.ranges.frozen import frozen_problems
from finalphase.envs.ranges.problem import ProblemRange
from finalphase.envs.single import FinalPhaseEnv, KitEnv, RangeEnv
from finalphase.envs.suite import (
    ALL_PROBLEMS,
    EXTENDED_SUITE,
    KIT_SUITE,
    PROBLEMS,
    SUITE,
    UNCERTAIN_SUITE,
    env_id,
    register,
)
from finalphase.envs.vector import FinalPhaseVectorEnv, KitVectorEnv, RangeVectorEnv

__all__ = [
    "ALL_PROBLEMS",
    "EXTENDED_SUITE",
    "KIT_SUITE",
    "PROBLEMS",
    "SUITE",
    "UNCERTAIN_SUITE",
    "FinalPhaseEnv",
    "FinalPhaseVectorEnv",
    "KitEnv",
    "KitProblem",
    "KitVectorEnv",
    "Policy",
    "Problem",
    "ProblemRange",
    "RangeEnv",
    "RangeVectorEnv",
    "env_id",
    "frozen_problems",
]

register()
