"""The environment that the generalist learns in: the recipe's shaped reward, with a problem for each copy."""

import numpy as np

from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.training_env import PossibleEvents, RecipeEnv
from finalphase.envs import ProblemRange
from finalphase.envs.core.columns import POSITION, SHARED, observations_of
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.ranges.simulator import RangeSimulator
from finalphase.support.arrays import Floats, Observations

_TILT = 0.5  # the bands are even in this power of the rate: between the range's own law (0) and a uniform one (1)
_COST_GROWTH = 0.35  # the spread of an episode's cost grows with about this power of its demand


class RangeTrainingEnv(RecipeEnv):
    """Each copy draws from its own narrow band of demand rates.

    Otherwise problems with many demands, whose episodes are long, would take nearly all the steps.
    """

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
        rate, lead_time = observations[:, SHARED], observations[:, SHARED + 1]
        return np.asarray(np.clip(np.ceil(rate * lead_time) + 1 - observations[:, POSITION], 0, None), np.float64)

    def _learning_rewards(self, outcomes: PartOutcomes) -> Floats:
        quantities = self.vector.simulator.quantities[:, :-1]  # the last is the initial stock
        rate, lead_time, price, holding, ratio, _ = quantities.T
        start, end, demand = outcomes.decided, outcomes.time, outcomes.demand
        held, last = outcomes.position + demand, 1 - lead_time * self._settings.lookahead
        rewards = outcomes.reward.copy()
        if self._settings.lookahead:  # an empty shelf's first lead time, which no order can change
            rewards += outcomes.initial * holding * ratio * rate * np.minimum(lead_time, 1) ** 2 / 2
        worth = np.minimum(price, 1 + holding * ratio / 4)  # of a part: less than its price if shortages are cheap
        if self._settings.stock_value:
            rewards += worth * ((end < last) * held - (start < last) * (held - outcomes.ordered))
        # Cheap and dear problems should weigh alike.
        rewards /= self.scale * (worth + holding + np.sqrt(holding * ratio) / 3) * (1 + rate) ** _COST_GROWTH / 4
        if self._settings.smoothing and self._settings.lookahead:
            before = observations_of(1 - start, held, 0, *quantities.T)
            after = before.copy()
            after[:, POSITION] -= 1
            surprise = (demand * (end < last) - rate * (np.minimum(end, last) - start)) * (start < last)
            self.possible_events = PossibleEvents(rewards, before, [after], surprise[None])
        return np.asarray(rewards)
