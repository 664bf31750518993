"""The environment that the generalist learns in: the recipe's shaped reward, with a problem for each copy."""

import numpy as np

from finalphase.agents.recipe.control_variate import PossibleEvents
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.shaped_env import RecipeEnv
from finalphase.envs import ProblemRange
from finalphase.envs.core.observations import POSITION, SHARED, observations_of
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.ranges.simulator import RangeSimulator
from finalphase.support.arrays import Floats, Observations

_TILT = 0.5  # the bands are even in this power of the rate: between the range's own law (0) and a uniform one (1)
_COST_GROWTH = 0.35  # the spread of an episode's cost grows with about this power of its demand


class RangeTrainingEnv(RecipeEnv):
    """Each copy draws from its own narrow band of demand rates. The horizon is the unit of time.

    Without the bands, problems with many demands, whose episodes are long, would take nearly all the steps.
    """

    problem: ProblemRange

    def __init__(self, problem: ProblemRange, settings: Settings) -> None:
        reward = "expected" if settings.lookahead else "realized"
        super().__init__(problem, settings, action="quantity", reward=reward)
        low, high = problem.demand_rate
        edges = np.linspace(low**_TILT, high**_TILT, self.num_envs + 1) ** (1 / _TILT)
        assert isinstance(self.vector.simulator, RangeSimulator)
        self.vector.simulator.bounds[:, 0] = np.column_stack([edges[:-1], edges[1:]])

    def _typical_length(self) -> float:
        return float(self.problem.demand_rate[1])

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
