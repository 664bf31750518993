"""The agent for a depot with kits."""

import numpy as np

from finalphase.agents.recipe.kits.network import KitNetwork
from finalphase.agents.recipe.kits.training_env import KitTrainingEnv
from finalphase.agents.recipe.ppo import Learner
from finalphase.agents.recipe.settings import Settings
from finalphase.envs import KitProblem
from finalphase.envs.kits.policy import KitPolicy
from finalphase.support.arrays import Floats, Ints


class KitAgent(Learner[KitProblem, KitNetwork], KitPolicy):
    """A PPO model for one `KitProblem`."""

    policy_type = KitNetwork
    env_type = KitTrainingEnv

    def __init__(self, problem: KitProblem, settings: Settings, seed: int) -> None:
        KitPolicy.__init__(self, problem)
        Learner.__init__(self, problem, settings, seed)

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        return self.actions_for(observations.astype(np.float32))
