"""MOVED: finalphase.envs.core.base_modes finalphase.envs.part.modes"""

from finalphase.envs.core.base_modes import BaseModes, box, is_ready, level_actions, numbers_in, refuse_actions
from finalphase.envs.part.modes import ACTIONS, OBSERVATIONS, REWARDS, SUPPORTED, Modes, highest_useful_level

__all__ = [
    "ACTIONS",
    "OBSERVATIONS",
    "REWARDS",
    "SUPPORTED",
    "BaseModes",
    "Modes",
    "box",
    "highest_useful_level",
    "is_ready",
    "level_actions",
    "numbers_in",
    "refuse_actions",
]
