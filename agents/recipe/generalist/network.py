"""The generalist's networks. They read the problem from the observation, so they need no retraining for a new one."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from finalphase.agents.recipe.distribution import OrderDistribution
from finalphase.agents.recipe.network import RecipePolicy
from finalphase.envs.core.columns import INITIAL, POSITION, SHARED
from finalphase.support.arrays import Observations

_LARGEST_ORDER = 10**6  # outside the range, an order may pass what the environment's actions allow
_PROBLEM_INPUTS, _TIME_INPUTS = 11, 6
# About the mean and the standard deviation of each input over the default range. Shipped weights depend on them.
_USUAL = {
    "log rate": (2.6, 1.5),
    "log lead time": (-3, 1.3),
    "late price": (3, 1.2),
    "log holding cost": (-0.3, 1.2),
    "log backorder ratio": (4.3, 1.1),
    "disposal cost": (0.75, 0.7),
    "log lead-time demand": (0, 1.7),
    "log price rise": (0.4, 1),
    "log loss on an unused first part": (0.7, 0.5),
    "log loss on an unused late part": (1.2, 0.5),
}
_NEAR_ZERO, _SHORTEST_LEAD_TIME = 0.05, 1e-3  # added before a logarithm, as those quantities may be 0


@dataclass(frozen=True)
class _View:
    """Inputs of the problem, then of time, then of stock; and the demand that sets the scale of a level."""

    inputs: Tensor
    lead_time_demand: Tensor
    remaining_demand: Tensor
    can_arrive: Tensor


class RangePolicy(RecipePolicy):
    """One actor gives the first order-up-to level, and another the later ones."""

    def _build_networks(self) -> None:
        self.first_actor = self._layers(_PROBLEM_INPUTS, 3, last_gain=0.01)
        self.actor = self._layers(_PROBLEM_INPUTS + _TIME_INPUTS, 2, last_gain=0.01)
        self.critic = self._layers(self._view(np.ones((1, SHARED + 6), np.float32)).inputs.shape[1], 1, last_gain=0.3)

    def _view(self, observations: Observations) -> _View:
        """Rates and costs on a logarithmic scale, each centred on the default range, and stock against demand."""
        remaining, position, initial, rate, lead, price, holding, ratio, disposal = np.ascontiguousarray(observations.T)
        window = np.maximum(remaining - lead, 0)  # the time left for orders to arrive in
        ahead, to_come, demands = rate * np.minimum(lead, remaining), rate * remaining, rate * window
        quantities = {
            "log rate": np.log(rate),
            "log lead time": np.log(lead + _SHORTEST_LEAD_TIME),
            "late price": price,
            "log holding cost": np.log(holding),
            "log backorder ratio": np.log(ratio),
            "disposal cost": disposal,
            "log lead-time demand": np.log(rate * lead + _NEAR_ZERO),
            "log price rise": np.log(np.maximum(price - 1, 0) + _NEAR_ZERO),
            "log loss on an unused first part": np.log(np.maximum(1 + disposal, 0) + holding / 4),
            "log loss on an unused late part": np.log(price + disposal),
        }
        of_problem = [(quantities[name] - mean) / spread for name, (mean, spread) in _USUAL.items()]
        of_problem.append(np.exp(-rate / 3) * 3)  # marks the problems that expect only a few demands
        shortage = holding * ratio * window / price  # what waiting until the end costs, in late prices
        of_time = [
            3 * window - 1.5,
            np.log1p(demands) - 2,
            np.exp(-demands / 2),
            np.exp(-4 * demands),
            np.log(shortage + 0.2) / 2 - 1,
            2 / (1 + shortage),
        ]
        of_stock = [
            3 * initial,
            2 * position / (rate + 2),
            *(np.arcsinh((position - mean) / np.sqrt(mean + 1)) for mean in (ahead, to_come)),
            np.exp(-np.clip((position - ahead) / np.sqrt(ahead + 0.5), -1, 20)),
        ]
        inputs = np.stack(of_problem + of_time + of_stock, dtype=np.float32).T
        return _View(*map(torch.from_numpy, (inputs, ahead, to_come, window > 0)))

    def _distribution(self, observations: Tensor, view: _View) -> OrderDistribution:
        ahead, unit = view.lead_time_demand, (view.lead_time_demand + 1).sqrt()
        level_output, noise_output = self.actor(view.inputs[:, : _PROBLEM_INPUTS + _TIME_INPUTS]).unbind(1)
        level, spread = ahead + unit * (1 + level_output), self._spread(unit, noise_output)
        first = observations[:, INITIAL].nonzero(as_tuple=True)
        if len(first[0]):
            # The first order covers a share of all demand, plus a margin.
            share, margin, noise_output = self.first_actor(view.inputs[first][:, :_PROBLEM_INPUTS]).unbind(1)
            total, unit = view.remaining_demand[first], (view.remaining_demand[first] + 1).sqrt()
            level = level.index_put(first, torch.lerp(ahead[first], total, share.sigmoid()) + unit * (0.7 + margin))
            spread = spread.index_put(first, self._spread(1.5 * unit, noise_output))
        return OrderDistribution(level, spread, observations[:, POSITION], view.can_arrive, self._most)

    def _values(self, view: _View) -> Tensor:
        values: Tensor = self.critic(view.inputs) * (1 + view.remaining_demand[:, None].sqrt() / 4)
        return values

    def orders_beyond_the_space(self, observations: Tensor, deterministic: bool) -> Tensor:
        """The orders, with no regard for the largest action of the training environment."""
        distribution: OrderDistribution = self.get_distribution(observations)
        return replace(distribution, most=_LARGEST_ORDER).get_actions(deterministic)
