"""The agent for a depot with kits, and the environment that it learns in."""

import numpy as np

from finalphase.agents.recipe.kits.network import KitNetwork
from finalphase.agents.recipe.ppo import Learner
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.training_env import PossibleEvents, RecipeEnv, reward_scale
from finalphase.envs import KitProblem
from finalphase.envs.core.columns import POSITION, observations_of
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER, KitOutcomes
from finalphase.envs.kits.simulator import KitModes
from finalphase.support.arrays import Floats, Ints, Observations


class KitTrainingEnv(RecipeEnv):
    """The recipe's shaped reward, for calls to each repairer and for deliveries."""

    def __init__(self, problem: KitProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.scale = reward_scale(problem.late_price, problem.total_demand)
        self._rates = np.array(problem.demand_rates)[:, None]

    def _typical_length(self) -> float:
        return float(self.problem.mean_steps)

    def _warm_up_actions(self, observations: Observations) -> Floats:
        problem = self.problem
        level = np.ceil(problem.total_rate * min(problem.lead_time, problem.horizon)) + 1 + problem.kits
        order = np.clip(level - observations[:, POSITION], 0, KitModes(problem).max_order)
        return np.column_stack([order, np.ones((self.num_envs, problem.kits))])

    def _learning_rewards(self, outcomes: KitOutcomes) -> Floats:
        problem, kits = self.problem, np.arange(self.problem.kits)[:, None]
        carried, span = outcomes.carries(kits), outcomes.time - outcomes.decided
        on_order = outcomes.on_order + outcomes.delivered
        position = outcomes.depot_before + outcomes.on_order_before + outcomes.ordered
        position += np.bitwise_count(outcomes.kits_before)
        rewards = outcomes.reward.copy()
        if self._settings.lookahead:  # second visits at their expected rate
            uncovered = (self._rates * (1 - carried)).sum(axis=0)
            rewards += outcomes.second_visit_cost - problem.second_visit_cost * uncovered * span
        if self._settings.stock_value:
            rewards += problem.late_price * (outcomes.ordered - position * outcomes.done)
        rewards /= self.scale
        if self._settings.smoothing:
            depot = position - on_order - carried.sum(axis=0)
            before = observations_of(problem.horizon - outcomes.decided, position, 0, depot, on_order, *carried)
            after = np.tile(before, (problem.kits + 1, 1, 1))  # a call to each repairer, then a delivery
            after[:-1, :, POSITION] -= 1
            after[:-1, :, DEPOT] -= 1 - carried
            after[kits[:, 0], :, FIRST_KIT + kits[:, 0]] = 0
            after[-1, :, DEPOT] += 1
            after[-1, :, ON_ORDER] -= 1
            calls = (outcomes.caller == kits + 1) - self._rates * span
            surprise = np.vstack([calls, outcomes.delivered - on_order * span / problem.lead_time])
            self.possible_events = PossibleEvents(rewards, before, list(after), surprise)
        return np.asarray(rewards)


class KitAgent(Learner, KitPolicy):
    """A PPO model for one `KitProblem`."""

    policy_type, env_type = KitNetwork, KitTrainingEnv

    def __init__(self, problem: KitProblem, settings: Settings, seed: int) -> None:
        KitPolicy.__init__(self, problem)
        Learner.__init__(self, problem, settings, seed)

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        return self.actions_for(observations.astype(np.float32))
