"""The agent for one problem."""

from collections.abc import Callable

from finalphase.agents.optimiser import falling_rate
from finalphase.agents.recipe.part.network import LevelPolicy
from finalphase.agents.recipe.part.training_env import TrainingEnv
from finalphase.agents.recipe.ppo import Learner
from finalphase.agents.recipe.settings import SUPPORTED, Settings
from finalphase.agents.recipe.settling.stages import settle
from finalphase.envs import Problem
from finalphase.envs.core.observations import observations_of
from finalphase.envs.part.policy import CountPolicy
from finalphase.support.arrays import Bools, Floats, Ints

_falling = falling_rate  # models saved by release 0.1 point here


class Agent(Learner[Problem, LevelPolicy], CountPolicy):
    """A PPO model for one `Problem`. With an uncertain rate, it reads the demands so far."""

    policy_type = LevelPolicy
    env_type = TrainingEnv
    can_settle = True

    def __init__(self, problem: Problem, settings: Settings, seed: int) -> None:
        Problem.expect(problem, "Agent").require_only(SUPPORTED, "the recipe")
        self.reads_count = problem.demand_rate_cv > 0 and not problem.has_random_lead_time
        CountPolicy.__init__(self, problem)
        Learner.__init__(self, problem, settings, seed)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        if self.reads_count:
            return self.actions_for(observations_of(remaining, position, initial, demands))
        return self.actions_for(observations_of(remaining, position, initial))

    def settle(self, on_step: Callable[[], object] | None = None) -> None:
        """Improve the trained agent's orders by rollouts."""
        settle(self, on_step)
