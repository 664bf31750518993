"""The networks for a depot with kits: an order-up-to level for the whole system, and a choice for each kit."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from finalphase.agents.recipe.actor_critic import OrderDistribution, RecipePolicy, View
from finalphase.envs import KitProblem
from finalphase.envs.core.base_modes import INITIAL, POSITION
from finalphase.envs.kits.records import DEPOT, FIRST_KIT
from finalphase.support.arrays import Observations

# The actor's outputs: the level and its noise, three for filling a kit, three for keeping one; then one for each kit.
_SHARED_OUTPUTS = 8
# The logits of carrying the part before any training, for an empty kit and for a full one.
_FIRST_FILL_LOGIT = 0.5
_FIRST_KEEP_LOGIT = 2.5
# Logits are kept within a bound, which widens as the forced exploration ends.
_FIRST_LOGIT_BOUND = 4.0
_LAST_LOGIT_BOUND = 12.0


@dataclass(frozen=True, kw_only=True)
class KitDistribution(OrderDistribution):
    """An order, and for each kit a logit of carrying the part. ``free`` is false where the choice changes nothing."""

    logits: Tensor
    free: Tensor

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """A sample, or the action without noise."""
        carry = self.logits > 0 if deterministic else torch.rand_like(self.logits) < self.logits.sigmoid()
        return torch.column_stack([super().get_actions(deterministic), carry & self.free])

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each action."""
        signs = 2 * actions[:, 1:] - 1
        of_kits = logsigmoid(self.logits * signs) * self.free
        return super().log_prob(actions[:, 0]) + of_kits.sum(dim=1)


class KitNetwork(RecipePolicy):
    """Each kit's logit has a part of its own, and a part that all kits share through their call rates."""

    problem: KitProblem

    def _build_networks(self) -> None:
        kits = self.problem.kits
        rates = np.array(self.problem.demand_rates, np.float32)
        self._shares = rates / rates.sum()
        self._busyness = torch.from_numpy(np.log(kits * self._shares + 0.05))
        self._build_actor_and_critic(_SHARED_OUTPUTS + kits)
        self.first_action = nn.Parameter(torch.zeros(_SHARED_OUTPUTS + kits))  # stands in for the actor at time 0

    def _view(self, observations: Observations) -> View:
        problem = self.problem
        remaining, position, initial, depot, on_order = np.ascontiguousarray(observations[:, :FIRST_KIT].T)
        carried = observations[:, FIRST_KIT:]
        time_left = np.maximum(remaining, 0)
        remaining_demand = problem.total_rate * time_left
        # Lead times are exponential here, and the horizon cuts them short.
        lead_time_demand = -problem.total_rate * problem.lead_time * np.expm1(-time_left / problem.lead_time)
        of_time = [
            2 * remaining / problem.horizon - 1,
            2 * initial,
            np.log1p(remaining_demand) - math.log1p(problem.total_demand) / 2,
            np.exp(-remaining_demand / 2),
            np.exp(-remaining / problem.lead_time),
        ]
        of_stock = [
            position / (problem.total_demand + 1),
            np.arcsinh((position - lead_time_demand) / np.sqrt(lead_time_demand + 1)),
            np.arcsinh((position - remaining_demand) / np.sqrt(remaining_demand + 1)),
            np.arcsinh(depot) - 1,
            np.clip(depot, -1, 0) * 2,
            np.exp(-np.maximum(depot, 0)) * 2,
            on_order / math.sqrt(problem.total_rate * problem.lead_time + 1),
        ]
        of_kits = [
            2 * carried @ self._shares - 1,
            (2 * carried.sum(axis=1) - problem.kits) / 3,
            *(carried.T - 0.5),
        ]
        inputs = np.stack(of_time + of_stock + of_kits, dtype=np.float32).T
        return View(inputs, inputs, lead_time_demand, remaining_demand, can_arrive=np.ones(len(inputs), bool))

    def _distribution(self, observations: Tensor, view: View) -> KitDistribution:
        initial = observations[:, INITIAL] > 0
        carried = observations[:, FIRST_KIT:]
        outputs = self.actor(torch.from_numpy(view.actor))
        lead_time_demand = torch.from_numpy(view.lead_time_demand)
        unit = (lead_time_demand + 1).sqrt()
        if self.settings.own_first_order:
            outputs = torch.where(initial[:, None], self.first_action, outputs)
            unit = torch.where(initial, self.problem.total_demand / 3 + 1, unit)

        can_fill = initial | (observations[:, DEPOT] + carried.sum(dim=1) > 0)
        return KitDistribution(
            level=lead_time_demand + self.problem.kits / 2 + unit * (1 + outputs[:, 0]),
            spread=self._spread(unit, outputs[:, 1]),
            position=observations[:, POSITION],
            can_arrive=torch.from_numpy(view.can_arrive),
            most=self._most,
            logits=self._kit_logits(outputs, carried),
            free=can_fill[:, None] | (carried > 0),
        )

    def _kit_logits(self, outputs: Tensor, carried: Tensor) -> Tensor:
        """For each kit, the logit of carrying the part after this decision."""
        shared = outputs[:, 2:_SHARED_OUTPUTS, None].unbind(1)
        fill, fill_by_rate, fill_by_place, keep, keep_by_rate, keep_by_place = shared
        # A kit's place among the full or the empty ones lets the network move some kits and not all.
        place_among_full = carried.cumsum(1)
        place_among_empty = (1 - carried).cumsum(1)
        if_full = _FIRST_KEEP_LOGIT + 3 * (keep + keep_by_rate * self._busyness) + keep_by_place * place_among_full
        if_empty = _FIRST_FILL_LOGIT + 3 * (fill + fill_by_rate * self._busyness) + fill_by_place * place_among_empty
        logits = 2 * outputs[:, _SHARED_OUTPUTS:] + torch.where(carried > 0, if_full, if_empty)

        bound = _LAST_LOGIT_BOUND + (_FIRST_LOGIT_BOUND - _LAST_LOGIT_BOUND) * self.exploration
        return logits / (1 + (logits / bound) ** 2).sqrt()
