"""PPO agents: train, save and load. Torch is imported when one of those names is first used."""

from typing import TYPE_CHECKING

from finalphase.agents.recipe.settings import Settings
from finalphase.support.lazy import lazy_names

__all__ = [
    "Agent",
    "FinalPhaseVecEnv",
    "KitAgent",
    "RangeAgent",
    "Settings",
    "env_maker",
    "learn_model_free",
    "load",
    "settle_untrained",
    "train",
    "train_untuned",
]

if TYPE_CHECKING:
    from finalphase.agents.make_env import env_maker
    from finalphase.agents.model_free.learners import learn_model_free
    from finalphase.agents.recipe.generalist.agent import RangeAgent
    from finalphase.agents.recipe.kits.agent import KitAgent
    from finalphase.agents.recipe.loading import load
    from finalphase.agents.recipe.part.agent import Agent
    from finalphase.agents.recipe.training import settle_untrained, train
    from finalphase.agents.untuned import train_untuned
    from finalphase.agents.vec_env import FinalPhaseVecEnv
else:
    __getattr__ = lazy_names(
        __name__,
        {
            "agents.recipe.part.agent": "Agent",
            "agents.recipe.generalist.agent": "RangeAgent",
            "agents.recipe.kits.agent": "KitAgent",
            "agents.recipe.loading": "load",
            "agents.make_env": "env_maker",
            "agents.model_free.learners": "learn_model_free",
            "agents.recipe.training": "settle_untrained train",
            "agents.untuned": "train_untuned",
            "agents.vec_env": "FinalPhaseVecEnv",
        },
    )
