"""The agent for a depot with kits, and the environment that it learns in."""

import numpy as np

from finalphase.agents.recipe.kits.network import KitNetwork
from finalphase.agents.recipe.ppo import Learner, PossibleEvents, RecipeEnv, reward_scale
from finalphase.agents.recipe.settings import Settings
from finalphase.envs import KitProblem
from finalphase.envs.core.base_modes import POSITION, observations_of
from finalphase.envs.kits.modes import KitModes, KitPolicy
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER, KitOutcomes
from finalphase.support.arrays import Floats, Ints, Observations


class KitTrainingEnv(RecipeEnv):
    """The recipe's shaped reward, for calls to each repairer and for deliveries."""

    problem: KitProblem

    def __init__(self, problem: KitProblem, settings: Settings) -> None:
        super().__init__(problem, settings, problem.mean_steps)
        self.scale = reward_scale(problem.late_price, problem.total_demand)
        self._rates = np.array(problem.demand_rates)[:, None]

    def _warm_up_actions(self, observations: Observations) -> Floats:
        problem = self.problem
        level = np.ceil(problem.total_rate * min(problem.lead_time, problem.horizon)) + 1 + problem.kits
        order = np.clip(level - observations[:, POSITION], 0, KitModes(problem).max_order)
        fill_all_kits = np.ones((self.num_envs, problem.kits))
        return np.column_stack([order, fill_all_kits])

    def _learning_rewards(self, outcomes: KitOutcomes) -> Floats:
        problem = self.problem
        carried = outcomes.carries(np.arange(problem.kits)[:, None])  # a row for each kit
        position = outcomes.depot_before + outcomes.on_order_before + outcomes.ordered
        position += np.bitwise_count(outcomes.kits_before)

        rewards = outcomes.reward.copy()
        if self._settings.lookahead:
            # Second visits count at their expected rate, in place of those that happened.
            uncovered_rate = (self._rates * (1 - carried)).sum(axis=0)
            expected_cost = problem.second_visit_cost * uncovered_rate * (outcomes.time - outcomes.decided)
            rewards += outcomes.second_visit_cost - expected_cost
        if self._settings.stock_value:
            rewards += problem.late_price * (outcomes.ordered - position * outcomes.done)
        rewards /= self.scale
        if self._settings.smoothing:
            self.possible_events = self._possible_events(outcomes, rewards, position, carried)
        return np.asarray(rewards)

    def _possible_events(self, outcomes: KitOutcomes, rewards: Floats, position: Ints, carried: Ints) -> PossibleEvents:
        """The events are a call to each repairer, and a delivery."""
        problem = self.problem
        on_order = outcomes.on_order + outcomes.delivered
        depot = position - on_order - carried.sum(axis=0)
        before = observations_of(problem.horizon - outcomes.decided, position, 0, depot, on_order, *carried)

        after_calls = []
        for kit in range(problem.kits):
            after_call = before.copy()
            after_call[:, POSITION] -= 1
            after_call[:, DEPOT] -= 1 - carried[kit]  # the depot serves a repairer who does not carry the part
            after_call[:, FIRST_KIT + kit] = 0
            after_calls.append(after_call)
        after_delivery = before.copy()
        after_delivery[:, DEPOT] += 1
        after_delivery[:, ON_ORDER] -= 1

        duration = outcomes.time - outcomes.decided
        repairers = np.arange(1, problem.kits + 1)[:, None]
        surprising_calls = (outcomes.caller == repairers) - self._rates * duration
        surprising_deliveries = outcomes.delivered - on_order * duration / problem.lead_time
        surprise = np.vstack([surprising_calls, surprising_deliveries])
        return PossibleEvents(rewards, before, [*after_calls, after_delivery], surprise)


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
