"""The networks for a depot with kits: an order-up-to level for the whole system, and a choice for each kit."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from finalphase.agents.recipe.distribution import OrderDistribution
from finalphase.agents.recipe.network import RecipePolicy
from finalphase.envs.core.columns import INITIAL, POSITION
from finalphase.envs.kits.records import DEPOT, FIRST_KIT
from finalphase.support.arrays import Observations

_SHARED_OUTPUTS = 8
_FIRST_FILL_LOGIT, _FIRST_KEEP_LOGIT = 0.5, 2.5
_FIRST_LOGIT_BOUND, _LAST_LOGIT_BOUND = 4.0, 12.0


@dataclass(frozen=True)
class KitDistribution:
    """An order, and for each kit a logit of carrying the part. ``free`` is false where the choice changes nothing."""

    order: OrderDistribution
    logits: Tensor
    free: Tensor

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """A sample, or the action without noise."""
        carry = self.logits > 0 if deterministic else torch.rand_like(self.logits) < self.logits.sigmoid()
        return torch.column_stack([self.order.get_actions(deterministic), carry & self.free])

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each action."""
        of_kits = logsigmoid(self.logits * (2 * actions[:, 1:] - 1)) * self.free
        return self.order.log_prob(actions[:, 0]) + of_kits.sum(dim=1)


@dataclass(frozen=True)
class _View:
    inputs: Tensor
    lead_time_demand: Tensor


class KitNetwork(RecipePolicy):
    """Each kit's logit has a part of its own, and a part that all kits share through their call rates."""

    def _build_networks(self) -> None:
        kits = self.problem.kits
        rates = np.array(self.problem.demand_rates, np.float32)
        self._shares = rates / rates.sum()
        self._busyness = torch.from_numpy(np.log(kits * self._shares + 0.05))
        inputs = self._view(np.zeros((1, FIRST_KIT + kits), np.float32)).inputs.shape[1]
        self.actor = self._layers(inputs, _SHARED_OUTPUTS + kits, last_gain=0.01)
        self.critic = self._layers(inputs, 1, last_gain=0.3)
        self.first_action = nn.Parameter(torch.zeros(_SHARED_OUTPUTS + kits))

    def _view(self, observations: Observations) -> _View:
        problem = self.problem
        remaining, position, initial, depot, on_order = np.ascontiguousarray(observations[:, :FIRST_KIT].T)
        carried = observations[:, FIRST_KIT:]
        to_come = problem.total_rate * np.maximum(remaining, 0)
        ahead = -problem.total_rate * problem.lead_time * np.expm1(-np.maximum(remaining, 0) / problem.lead_time)
        columns = [
            2 * remaining / problem.horizon - 1,
            2 * initial,
            np.log1p(to_come) - math.log1p(problem.total_demand) / 2,
            np.exp(-to_come / 2),
            np.exp(-remaining / problem.lead_time),
            position / (problem.total_demand + 1),
            *(np.arcsinh((position - mean) / np.sqrt(mean + 1)) for mean in (ahead, to_come)),
            np.arcsinh(depot) - 1,
            np.clip(depot, -1, 0) * 2,
            np.exp(-np.maximum(depot, 0)) * 2,
            on_order / math.sqrt(problem.total_rate * problem.lead_time + 1),
            2 * carried @ self._shares - 1,
            (2 * carried.sum(axis=1) - problem.kits) / 3,
            *(carried.T - 0.5),
        ]
        return _View(torch.from_numpy(np.stack(columns, dtype=np.float32).T), torch.from_numpy(ahead))

    def _distribution(self, observations: Tensor, view: _View) -> KitDistribution:
        initial, carried = observations[:, INITIAL] > 0, observations[:, FIRST_KIT:]
        outputs, unit = self.actor(view.inputs), (view.lead_time_demand + 1).sqrt()
        if self.settings.own_first_order:
            outputs = torch.where(initial[:, None], self.first_action, outputs)
            unit = torch.where(initial, self.problem.total_demand / 3 + 1, unit)
        shared = outputs[:, :_SHARED_OUTPUTS, None].unbind(1)
        level_output, noise_output, fill, fill_by_rate, fill_by_queue, keep, keep_by_rate, keep_by_queue = shared
        level = view.lead_time_demand + self.problem.kits / 2 + unit * (1 + level_output[:, 0])
        spread = self._spread(unit, noise_output[:, 0])
        order = OrderDistribution(level, spread, observations[:, POSITION], torch.ones_like(initial), self._most)
        # A kit's place among the empty or the full ones lets the network move some kits and not all.
        logits = 2 * outputs[:, _SHARED_OUTPUTS:] + torch.where(
            carried > 0,
            _FIRST_KEEP_LOGIT + 3 * (keep + keep_by_rate * self._busyness) + keep_by_queue * carried.cumsum(1),
            _FIRST_FILL_LOGIT + 3 * (fill + fill_by_rate * self._busyness) + fill_by_queue * (1 - carried).cumsum(1),
        )
        bound = _LAST_LOGIT_BOUND + (_FIRST_LOGIT_BOUND - _LAST_LOGIT_BOUND) * self.exploration
        can_fill = initial | (observations[:, DEPOT] + carried.sum(dim=1) > 0)
        return KitDistribution(order, logits / (1 + (logits / bound) ** 2).sqrt(), can_fill[:, None] | (carried > 0))

    def _values(self, view: _View) -> Tensor:
        values: Tensor = self.critic(view.inputs)
        return values
