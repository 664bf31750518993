"""The generalist: the environment that it learns in, the agent, and the policy that it gives for any one problem."""

import copy
import warnings
from dataclasses import replace
from typing import Self

import numpy as np
from torch import Tensor

from finalphase.agents.recipe.generalist.network import RangePolicy
from finalphase.agents.recipe.ppo import Learner, PossibleEvents, RecipeEnv, in_batches
from finalphase.agents.recipe.settings import Settings
from finalphase.envs import Policy, Problem, ProblemRange
from finalphase.envs.core.base_modes import POSITION, SHARED, BaseModes, observations_of
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.ranges.env import RangeSimulator
from finalphase.envs.ranges.problem import SYMBOLS, RangeModes, quantities_of
from finalphase.support.arrays import Bools, Floats, Ints, Observations

_TILT = 0.5  # the bands are even in this power of the rate: between the range's own law (0) and a uniform one (1)
_COST_GROWTH = 0.35  # the spread of an episode's cost grows with about this power of its demand
_LARGEST_ORDER = 10**6  # outside the range, an order may pass what the environment's actions allow


class RangeTrainingEnv(RecipeEnv):
    """Each copy draws from its own narrow band of demand rates. The horizon is the unit of time.

    Without the bands, problems with many demands, whose episodes are long, would take nearly all the steps.
    """

    problem: ProblemRange

    def __init__(self, problem: ProblemRange, settings: Settings) -> None:
        reward = "expected" if settings.lookahead else "realized"
        low, high = problem.demand_rate
        super().__init__(problem, settings, episode_steps=high, action="quantity", reward=reward)
        edges = np.linspace(low**_TILT, high**_TILT, self.num_envs + 1) ** (1 / _TILT)
        assert isinstance(self.vector.simulator, RangeSimulator)
        self.vector.simulator.bounds[:, 0] = np.column_stack([edges[:-1], edges[1:]])

    def _warm_up_actions(self, observations: Observations) -> Floats:
        rate = observations[:, SHARED]
        lead_time = observations[:, SHARED + 1]
        level = np.ceil(rate * lead_time) + 1
        return np.asarray(np.clip(level - observations[:, POSITION], 0, None), np.float64)

    def _learning_rewards(self, outcomes: PartOutcomes) -> Floats:
        quantities = self.vector.simulator.quantities[:, :-1].T  # the last is the initial stock
        rate, lead_time, late_price, holding_cost, backorder_ratio, _ = quantities
        after_order = outcomes.position + outcomes.demand  # the position, before the demand that ended the step

        rewards = outcomes.reward.copy()
        last_charge = np.ones_like(lead_time)
        if self._settings.lookahead:
            # The expected reward charges costs a lead time early. No order can change those of the first lead time.
            rewards += outcomes.initial * holding_cost * backorder_ratio * rate * np.minimum(lead_time, 1) ** 2 / 2
            last_charge = 1 - lead_time
        starts_in_time = outcomes.decided < last_charge
        ends_in_time = outcomes.time < last_charge

        part_value = np.minimum(late_price, 1 + holding_cost * backorder_ratio / 4)  # less if shortages are cheap
        if self._settings.stock_value:
            rewards += part_value * (ends_in_time * after_order - starts_in_time * (after_order - outcomes.ordered))

        # Cheap and dear problems should weigh alike.
        typical_cost = part_value + holding_cost + np.sqrt(holding_cost * backorder_ratio) / 3
        rewards /= self.scale * typical_cost * (1 + rate) ** _COST_GROWTH / 4

        if self._settings.smoothing and self._settings.lookahead:
            before = observations_of(1 - outcomes.decided, after_order, 0, *quantities)
            after = observations_of(1 - outcomes.decided, after_order - 1, 0, *quantities)
            expected = rate * (np.minimum(outcomes.time, last_charge) - outcomes.decided)
            surprise = (outcomes.demand * ends_in_time - expected) * starts_in_time
            self.possible_events = PossibleEvents(rewards, before, [after], surprise[None])
        return np.asarray(rewards)


class RangeAgent(Learner[ProblemRange, RangePolicy], BasePolicy):
    """A PPO model for a whole `ProblemRange`. ``score(agent, problem)`` works for any problem of the paper's model."""

    policy_type = RangePolicy
    env_type = RangeTrainingEnv
    _modes: RangeModes

    def __init__(self, problem: ProblemRange, settings: Settings, seed: int) -> None:
        BasePolicy.__init__(self, RangeModes(ProblemRange.expect(problem, "RangeAgent")))
        Learner.__init__(self, problem, settings, seed)

    def for_problem(self, problem: Problem) -> Policy:
        """The agent as a policy for one problem, in that problem's units. It warns outside the range."""
        Problem.expect(problem, "the generalist")
        problem.require_only((), "the generalist was trained on the paper's model, and")
        outside = self.problem.outside(problem)
        if outside:
            warnings.warn(f"the generalist was not trained this far: {'; '.join(outside)}", stacklevel=2)
        return _OnOneProblem(self, problem)

    def act(self, observations: Floats) -> Ints:
        """The parts to order for each row of observations."""
        of_problem = observations[:, -len(SYMBOLS) :]
        orders = self.actions_for(np.hstack([observations[:, :SHARED], of_problem], dtype=np.float32))
        room = self._modes.max_level - observations[:, POSITION].astype(np.int64)
        return np.asarray(np.clip(room, 0, orders))

    def _check_observations(self, observations: Floats) -> None:
        if observations.shape[1] != self._modes.observation_width:
            raise ValueError(f"expected observations of FinalPhaseRange-v0, not of length {observations.shape[1]}")

    def _check_modes(self, modes: BaseModes) -> None:
        if not isinstance(modes, RangeModes):
            raise ValueError("the generalist acts in FinalPhaseRange-v0: elsewhere, use its for_problem(problem)")


class _OnOneProblem(Policy):
    """Puts one problem's states into the range's units, and asks the generalist."""

    def __init__(self, agent: RangeAgent, problem: Problem) -> None:
        super().__init__(problem)
        self._agent = agent
        self._quantities = quantities_of(problem)
        self._deterministic = True

    def sampling(self) -> Self:
        noisy = copy.copy(self)
        noisy._deterministic = False
        return noisy

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        share_left = np.maximum(remaining, 0) / self.problem.horizon
        return in_batches(self._orders_of, observations_of(share_left, position, initial, *self._quantities))

    def _orders_of(self, observations: Tensor) -> Tensor:
        distribution = replace(self._agent.network.get_distribution(observations), most=_LARGEST_ORDER)
        return distribution.get_actions(self._deterministic)
