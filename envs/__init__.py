"""The problems and their environments. Importing this package registers the environment ids.

Start with final_phase_env.py, and then part/step.py, which is the paper's model. ``core/`` holds what all models share
and ``demand/`` the demand law. ``part/``, ``ranges/`` and ``kits/`` are the three models, which models.py lists.
"""

from finalphase.envs.branching import branch
from finalphase.envs.final_phase_env import FinalPhaseEnv
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.kits.env import KitEnv, KitVectorEnv
from finalphase.envs.kits.problem import KIT_SUITE, KitProblem
from finalphase.envs.part.policy import Policy
from finalphase.envs.part.problem import BATCH_SUITE, EXTENDED_SUITE, PROBLEMS, SUITE, UNCERTAIN_SUITE, Problem
from finalphase.envs.ranges.env import RangeEnv, RangeVectorEnv
from finalphase.envs.ranges.problem import ProblemRange, frozen_problems
from finalphase.envs.suite import ALL_PROBLEMS, env_id, register

__all__ = [
    "ALL_PROBLEMS",
    "BATCH_SUITE",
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
    "branch",
    "env_id",
    "frozen_problems",
]

register()
