"""The networks for one part. The actor maps time to an order-up-to level."""

import numpy as np
import torch
from torch import Tensor, nn

from finalphase.agents.recipe.actor_critic import RecipePolicy
from finalphase.agents.recipe.distribution import OrderDistribution
from finalphase.agents.recipe.part.features import Features, View
from finalphase.envs import Problem
from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING
from finalphase.envs.demand.law import DemandLaw
from finalphase.support.arrays import Observations

_OUTPUTS = 4  # the order-up-to level and its noise, then the reorder level and its noise


class LevelPolicy(RecipePolicy[Problem, View, OrderDistribution]):
    """The actor gives an order-up-to level and, where orders have a set-up cost, a reorder level apart from it.

    An output of 0 stands for a level one unit above lead-time demand, where the unit fits the decision.
    """

    def _build_networks(self) -> None:
        problem = self.problem
        self._features = Features(problem, self.settings.features)
        self._first_unit = problem.total_demand * problem.mean_size / 3 + problem.sizes.dispersion
        assert self.observation_space.shape is not None
        sample = self._view(np.zeros((1, *self.observation_space.shape), np.float32))
        self.actor = self._layers(sample.actor.shape[1], _OUTPUTS, last_gain=0.01)
        self.critic = self._layers(sample.critic.shape[1], 1, last_gain=0.3)
        self.first_order = nn.Parameter(torch.zeros(_OUTPUTS))  # stands in for the actor's outputs at time 0

    def _view(self, observations: Observations) -> View:
        return self._features(observations)

    def _distribution(self, observations: Tensor, view: View) -> OrderDistribution:
        position = observations[:, POSITION]
        initial = observations[:, INITIAL] > 0
        outputs = self.actor(torch.from_numpy(view.actor))
        if self.settings.own_first_order:
            outputs = torch.where(initial[:, None], self.first_order, outputs)
        level_output, noise_output, reorder_output, reorder_noise_output = outputs.unbind(1)

        unit = self._unit_of_level(view, initial)
        level = torch.from_numpy(view.lead_time_demand) + unit * (1 + level_output)

        gate = None
        gated = None
        if self.problem.setup_cost or self.problem.initial_setup_cost:
            gated = torch.where(initial, self.problem.initial_setup_cost > 0, self.problem.setup_cost > 0)
            later_gate = self._later_gate(view, position, reorder_output, reorder_noise_output)
            # The first order starts out all but certain, or it would be dropped before its size is learned.
            gate = torch.where(initial, 4 + 2 * reorder_output, later_gate)

        may_order = torch.from_numpy(view.can_arrive)
        if self.cutoff:
            may_order = may_order & (initial | (observations[:, REMAINING] > self.cutoff))
        return OrderDistribution(level, self._spread(unit, noise_output), position, may_order, self._most, gate, gated)

    def _unit_of_level(self, view: View, initial: Tensor) -> Tensor:
        """The parts that an output of 1 adds. Orders with a set-up cost, and the first, cover more than a lead time."""
        if self.problem.setup_cost:
            unit = 2 * self._features.spread_of(view.remaining_demand)
        else:
            unit = self._features.spread_of(view.lead_time_demand)
        if self.settings.own_first_order:
            unit = np.where(initial.numpy(), np.float32(self._first_unit), unit)
        return torch.from_numpy(unit)

    def _later_gate(self, view: View, position: Tensor, reorder_output: Tensor, noise_output: Tensor) -> Tensor:
        """The logit of ordering at all: how far the position is below the reorder level."""
        unit = torch.from_numpy(self._features.spread_of(view.lead_time_demand))
        reorder_level = torch.from_numpy(view.lead_time_demand) + unit * (1 + reorder_output)
        return (reorder_level - 0.5 - position) / self._spread(unit, noise_output)

    def _values(self, view: View) -> Tensor:
        values: Tensor = self.critic(torch.from_numpy(view.critic))
        return values

    def set_first_level(self, level: int) -> None:
        """Make the order at time 0 go up to this level."""
        lead_time_demand = float(DemandLaw(self.problem).in_lead_time(0.0)) * self.problem.mean_size
        self.first_order.data[0] = (level - lead_time_demand) / self._first_unit - 1
