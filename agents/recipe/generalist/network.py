"""The generalist's networks. They read the problem from the observation, so they need no retraining for a new one."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from finalphase.agents.recipe.actor_critic import OrderDistribution, RecipePolicy, View
from finalphase.envs.core.base_modes import INITIAL, POSITION
from finalphase.support.arrays import Observations

_PROBLEM_INPUTS = 11  # they come first in a view
# Added before a logarithm, as those quantities may be 0.
_NEAR_ZERO = 0.05
_SHORTEST_LEAD_TIME = 1e-3


class _Columns(NamedTuple):
    """A batch of observations, by column. The horizon is the unit of time, and the initial price that of money."""

    remaining: Observations
    position: Observations
    initial: Observations
    rate: Observations
    lead_time: Observations
    late_price: Observations
    holding_cost: Observations
    backorder_ratio: Observations
    disposal_cost: Observations


class RangePolicy(RecipePolicy):
    """One actor gives the first order-up-to level, and another the later ones. Only the critic sees the stock."""

    def _build_networks(self) -> None:
        self.first_actor = self._layers(_PROBLEM_INPUTS, 3, last_gain=0.01)
        self._build_actor_and_critic(2)

    def _view(self, observations: Observations) -> View:
        seen = _Columns(*np.ascontiguousarray(observations.T))
        time_to_order = np.maximum(seen.remaining - seen.lead_time, 0)
        lead_time_demand = seen.rate * np.minimum(seen.lead_time, seen.remaining)
        remaining_demand = seen.rate * seen.remaining
        of_actor = _problem_inputs(seen) + _time_inputs(seen, time_to_order)
        of_stock = _stock_inputs(seen, lead_time_demand, remaining_demand)
        inputs = np.stack(of_actor + of_stock, dtype=np.float32).T
        return View(inputs[:, : len(of_actor)], inputs, lead_time_demand, remaining_demand, time_to_order > 0)

    def _distribution(self, observations: Tensor, view: View) -> OrderDistribution:
        level, spread = self._later_levels(view)
        (first_rows,) = observations[:, INITIAL].nonzero(as_tuple=True)
        if len(first_rows):
            first_level, first_spread = self._first_levels(view, first_rows)
            level = level.index_put((first_rows,), first_level)
            spread = spread.index_put((first_rows,), first_spread)
        can_arrive = torch.from_numpy(view.can_arrive)
        return OrderDistribution(level, spread, observations[:, POSITION], can_arrive, self._most)

    def _later_levels(self, view: View) -> tuple[Tensor, Tensor]:
        """Levels and their noise. A level is lead-time demand, plus a margin."""
        margin, noise_output = self.actor(torch.from_numpy(view.actor)).unbind(1)
        lead_time_demand = torch.from_numpy(view.lead_time_demand)
        unit = (lead_time_demand + 1).sqrt()
        level = lead_time_demand + unit * (1 + margin)
        return level, self._spread(unit, noise_output)

    def _first_levels(self, view: View, rows: Tensor) -> tuple[Tensor, Tensor]:
        """The same at time 0, where a level covers a share of all demand, plus a margin."""
        inputs = torch.from_numpy(view.critic)[rows]
        share, margin, noise_output = self.first_actor(inputs[:, :_PROBLEM_INPUTS]).unbind(1)
        total_demand = torch.from_numpy(view.remaining_demand)[rows]
        unit = (total_demand + 1).sqrt()
        covered = torch.lerp(torch.from_numpy(view.lead_time_demand)[rows], total_demand, share.sigmoid())
        level = covered + unit * (0.7 + margin)
        return level, self._spread(1.5 * unit, noise_output)

    def _values(self, view: View) -> Tensor:
        return super()._values(view) * (1 + torch.from_numpy(view.remaining_demand)[:, None].sqrt() / 4)


def _problem_inputs(seen: _Columns) -> list[Observations]:
    """Each is scaled by about its mean and spread over the default range. Shipped weights depend on those numbers."""
    lead_time_demand = seen.rate * seen.lead_time
    price_rise = np.maximum(seen.late_price - 1, 0)
    loss_on_unused_first_part = np.maximum(1 + seen.disposal_cost, 0) + seen.holding_cost / 4
    loss_on_unused_late_part = seen.late_price + seen.disposal_cost
    return [
        _standardised(np.log(seen.rate), mean=2.6, spread=1.5),
        _standardised(np.log(seen.lead_time + _SHORTEST_LEAD_TIME), mean=-3, spread=1.3),
        _standardised(seen.late_price, mean=3, spread=1.2),
        _standardised(np.log(seen.holding_cost), mean=-0.3, spread=1.2),
        _standardised(np.log(seen.backorder_ratio), mean=4.3, spread=1.1),
        _standardised(seen.disposal_cost, mean=0.75, spread=0.7),
        _standardised(np.log(lead_time_demand + _NEAR_ZERO), mean=0, spread=1.7),
        _standardised(np.log(price_rise + _NEAR_ZERO), mean=0.4, spread=1),
        _standardised(np.log(loss_on_unused_first_part), mean=0.7, spread=0.5),
        _standardised(np.log(loss_on_unused_late_part), mean=1.2, spread=0.5),
        np.exp(-seen.rate / 3) * 3,  # marks the problems that expect only a few demands
    ]


def _standardised(values: Observations, mean: float, spread: float) -> Observations:
    return (values - mean) / spread


def _time_inputs(seen: _Columns, time_to_order: Observations) -> list[Observations]:
    """The time in which an order can still arrive: as it is, in customers, and in what a customer's wait would cost."""
    customers = seen.rate * time_to_order
    waiting_cost = seen.holding_cost * seen.backorder_ratio * time_to_order / seen.late_price
    return [
        3 * time_to_order - 1.5,
        np.log1p(customers) - 2,
        np.exp(-customers / 2),
        np.exp(-4 * customers),
        np.log(waiting_cost + 0.2) / 2 - 1,
        2 / (1 + waiting_cost),
    ]


def _stock_inputs(seen: _Columns, lead_time_demand: Observations, remaining_demand: Observations) -> list[Observations]:
    """The position, measured against demand."""
    safety_stock = seen.position - lead_time_demand
    surplus = seen.position - remaining_demand
    return [
        3 * seen.initial,
        2 * seen.position / (seen.rate + 2),
        np.arcsinh(safety_stock / np.sqrt(lead_time_demand + 1)),
        np.arcsinh(surplus / np.sqrt(remaining_demand + 1)),
        np.exp(-np.clip(safety_stock / np.sqrt(lead_time_demand + 0.5), -1, 20)),
    ]
