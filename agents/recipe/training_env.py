"""MOVED: finalphase.agents.recipe.shaped_env finalphase.agents.recipe.part.training_env finalphase.agents.recipe.control_variate"""  # noqa: E501

from finalphase.agents.recipe.control_variate import PossibleEvents
from finalphase.agents.recipe.part.training_env import TrainingEnv
from finalphase.agents.recipe.shaped_env import RecipeEnv, reward_scale

__all__ = ["PossibleEvents", "RecipeEnv", "TrainingEnv", "reward_scale"]
