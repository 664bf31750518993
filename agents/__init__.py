"""PPO agents: train, save and load. Torch is imported when one of those names is first used."""

from typing import TYPE_CHECKING

from finalphase.agents.settings import Settings
from finalphase.support.lazy import lazy_names

__all__ = ["Agent", "FinalPhaseVecEnv", "Settings", "load", "train", "train_untuned"]

if TYPE_CHECKING:
    from finalphase.agents.agent import Agent, load
    from finalphase.agents.training import train
    from finalphase.agents.untuned import train_untuned
    from finalphase.agents.vec_env import FinalPhaseVecEnv
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "agents.agent": "Agent load",
            "agents.training": "train",
            "agents.untuned": "train_untuned",
            "agents.vec_env": "FinalPhaseVecEnv",
        },
    )
