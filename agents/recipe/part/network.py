"""The networks for one part. The actor maps time to an order-up-to level.

They see the observation measured against demand. No cost enters their inputs.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from finalphase.agents.recipe.actor_critic import OrderDistribution, RecipePolicy, View
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING, SHARED
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.records import DEMANDS, WIDTHS
from finalphase.support.arrays import Floats, Observations

Inputs = list[Observations | Floats]  # columns, with an entry for each observation

_OUTPUTS = 4  # the order-up-to level and its noise, then the reorder level and its noise


class LevelPolicy(RecipePolicy):
    """The actor gives an order-up-to level and, where orders have a set-up cost, a reorder level apart from it.

    An output of 0 stands for a level one unit above lead-time demand, where the unit fits the decision.
    """

    problem: Problem

    def _build_networks(self) -> None:
        problem = self.problem
        self._law = DemandLaw(problem)
        self._total = problem.total_demand
        self._mean_rate = problem.mean_rate
        self._size = problem.mean_size
        self._dispersion = problem.sizes.dispersion
        self._too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
        self._first_unit = self._total * self._size / 3 + self._dispersion
        self._build_actor_and_critic(_OUTPUTS)
        self.first_order = nn.Parameter(torch.zeros(_OUTPUTS))  # stands in for the actor's outputs at time 0

    def _view(self, observations: Observations) -> View:
        """Inputs that have no unit of time. Without the switch ``features``, the observations are only rescaled.

        The actor sees time, and what is known of an uncertain rate. Only the critic sees the stock: for the actor, the
        position enters when its level becomes an order.
        """
        problem = self.problem
        remaining, position, initial = np.ascontiguousarray(observations[:, :SHARED].T)
        time = problem.horizon - remaining.astype(np.float64)
        time_to_order = np.maximum(remaining - np.float32(self._too_late), 0)

        shows_count = problem.demand_rate_cv > 0 and observations.shape[1] == WIDTHS["count"]
        factor, belief = self._belief(time, observations[:, DEMANDS]) if shows_count else (np.float32(1), [])
        in_lead_time, to_come = self._expected_customers(time, factor)
        parts_in_lead_time = in_lead_time * self._size
        parts_to_come = to_come * self._size

        of_time: Inputs = [2 * remaining / problem.horizon - 1, initial, *belief]
        of_stock: Inputs = [position / ((self._total + 1) * self._size)]
        if self.settings.features:
            of_time += self._nearness_of_the_end(time_to_order * (self._mean_rate * factor))
            if len(problem.profile) > 1:
                of_time += self._place_in_the_profile(time, in_lead_time, to_come)
            for demand in (parts_in_lead_time, parts_to_come):
                of_stock.append(np.arcsinh((position - demand) / self._spread_of(demand)))
        if not shows_count:
            for pipeline_column in observations[:, SHARED:].T:
                of_stock.append(np.arcsinh(pipeline_column / self._spread_of(parts_in_lead_time)))

        inputs = np.stack(of_time + of_stock, axis=1, dtype=np.float32)
        return View(inputs[:, : len(of_time)], inputs, parts_in_lead_time, parts_to_come, can_arrive=time_to_order > 0)

    def _spread_of(self, parts: Observations) -> Observations:
        """The standard deviation of demand with this mean, raised so that it is at least one customer's worth."""
        return np.asarray(np.sqrt(self._dispersion * (parts + self._dispersion)))

    def _belief(self, time: Floats, demands: Observations) -> tuple[Observations, Inputs]:
        """An uncertain rate's posterior mean over its prior one, and inputs that say what is known of it."""
        prior_cv = self.problem.demand_rate_cv
        factor = self._law.believed_factor(time, demands).astype(np.float32)
        spread_left = (1 + prior_cv**2 * demands) ** -0.5  # the posterior's coefficient of variation over the prior's
        return factor, [np.log(factor) / max(prior_cv, 0.3), 2 * spread_left - 1]

    def _expected_customers(self, time: Floats, factor: Observations | np.float32) -> tuple[Observations, Observations]:
        """Those of the next lead time and those until the horizon, at this multiple of the usual rate."""
        so_far = self._law.until(time)
        in_lead_time = np.maximum(self._law.until(time + self.problem.lead_time) - so_far, 0).astype(np.float32)
        to_come = np.maximum(self._total - so_far, 0).astype(np.float32)
        return in_lead_time * factor, to_come * factor

    def _nearness_of_the_end(self, customers: Observations) -> Inputs:
        """The customers that come while an order can still arrive, on three scales: levels fall fast near the end."""
        return [
            np.log1p(customers) - math.log1p(self._total) / 2,
            np.exp(-customers / 2),
            np.exp(-4 * customers),
        ]

    def _place_in_the_profile(self, time: Floats, in_lead_time: Observations, to_come: Observations) -> Inputs:
        """Where the demand rate changes over time: the customers to come, those of the next lead time, and the rate."""
        usual = self._mean_rate * self.problem.lead_time
        return [
            np.log1p(to_come) - math.log1p(self._total) / 2,
            np.arcsinh((in_lead_time - usual) / math.sqrt(usual + 1)),
            self._law.rate(time) / self.problem.peak_rate,
        ]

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
            unit = 2 * self._spread_of(view.remaining_demand)
        else:
            unit = self._spread_of(view.lead_time_demand)
        if self.settings.own_first_order:
            unit = np.where(initial.numpy(), np.float32(self._first_unit), unit)
        return torch.from_numpy(unit)

    def _later_gate(self, view: View, position: Tensor, reorder_output: Tensor, noise_output: Tensor) -> Tensor:
        """The logit of ordering at all: how far the position is below the reorder level."""
        unit = torch.from_numpy(self._spread_of(view.lead_time_demand))
        reorder_level = torch.from_numpy(view.lead_time_demand) + unit * (1 + reorder_output)
        return (reorder_level - 0.5 - position) / self._spread(unit, noise_output)

    def set_first_level(self, level: int) -> None:
        """Make the order at time 0 go up to this level."""
        lead_time_demand = float(self._law.in_lead_time(0.0)) * self._size
        self.first_order.data[0] = (level - lead_time_demand) / self._first_unit - 1
