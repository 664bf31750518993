"""The actor and the critic, as Stable-Baselines3 policies for environments with quantity actions."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from finalphase.agents.recipe.distribution import OrderDistribution
from finalphase.agents.recipe.features import Features, View
from finalphase.agents.recipe.settings import Settings
from finalphase.envs.core.columns import INITIAL, POSITION, REMAINING
from finalphase.envs.demand.law import DemandLaw
from finalphase.support.arrays import Observations

_LEAST_SPREAD = 0.1  # in parts
_FIRST_FLOOR, _FIRST_LEARNED_SPREAD = 0.25, 0.2  # in the unit of the output
# Adam's fused form is faster, and reached the CPU in torch 2.4.
FAST_ADAM = {"fused": True} if torch.__version__ >= "2.4" else {}


class RecipePolicy(ActorCriticPolicy):
    """What the recipes' networks share. A subclass says what they see, and how outputs become an action."""

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: Any,
        lr_schedule: Schedule,
        problem: Any,
        settings: Settings,
        exploration: float = 0.0,
        cutoff: float = 0.0,
        use_sde: bool = False,
    ) -> None:
        self.problem, self.settings, self.exploration = problem, settings, exploration
        self.cutoff = cutoff  # no later order is placed with less than this time left
        self._most = int(action_space.nvec[0] if isinstance(action_space, spaces.MultiDiscrete) else action_space.n) - 1
        super().__init__(observation_space, action_space, lr_schedule, optimizer_kwargs={"eps": 1e-8, **FAST_ADAM})

    @abstractmethod
    def _build_networks(self) -> None:
        """Make the layers."""

    @abstractmethod
    def _view(self, observations: Observations) -> Any:
        """The networks' inputs for a batch."""

    @abstractmethod
    def _distribution(self, observations: Tensor, view: Any) -> Any:
        """The distribution of the action."""

    @abstractmethod
    def _values(self, view: Any) -> Tensor:
        """The critic's values."""

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks()
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _layers(self, inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
        width = self.settings.width
        linear = nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)
        for layer, gain in zip(linear, (math.sqrt(2), math.sqrt(2), last_gain), strict=True):
            self.init_weights(layer, gain)
        return nn.Sequential(linear[0], nn.SiLU(), linear[1], nn.SiLU(), linear[2])

    def _spread(self, unit: Tensor, output: Tensor) -> Tensor:
        """Learned noise above a floor that follows the exploration schedule, so that it cannot die out early."""
        floor = _FIRST_FLOOR * self.exploration
        return _LEAST_SPREAD + unit * (floor + _FIRST_LEARNED_SPREAD * output.clamp(max=2).exp())

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        view = self._view(obs.numpy())
        distribution = self._distribution(obs, view)
        actions = distribution.get_actions(deterministic)
        return actions, self._values(view), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Values and log-probabilities; PPO estimates the entropy from those."""
        view = self._view(obs.numpy())
        return self._values(view), self._distribution(obs, view).log_prob(actions), None

    def get_distribution(self, obs: Any) -> Any:
        """The distribution of the order at each observation."""
        return self._distribution(obs.float(), self._view(obs.float().numpy()))

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's values, in learning reward."""
        return self._values(self._view(obs.float().numpy()))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "problem": self.problem,
            "settings": self.settings,
            "exploration": self.exploration,
            "cutoff": self.cutoff,
        }


class LevelPolicy(RecipePolicy):
    """The actor gives an order-up-to level and, where orders have a set-up cost, a reorder level apart from it."""

    def _build_networks(self) -> None:
        self._features = Features(self.problem, self.settings.features)
        self._first_unit = self.problem.total_demand * self.problem.mean_size / 3 + self.problem.sizes.dispersion
        sample = self._view(np.zeros((1, *(self.observation_space.shape or ())), np.float32))
        self.actor = self._layers(sample.actor.shape[1], 4, last_gain=0.01)
        self.critic = self._layers(sample.critic.shape[1], 1, last_gain=0.3)
        self.first_order = nn.Parameter(torch.zeros(4))

    def _view(self, observations: Observations) -> View:
        return self._features(observations)

    def _distribution(self, observations: Tensor, view: View) -> OrderDistribution:
        problem = self.problem
        position, initial = observations[:, POSITION], observations[:, INITIAL] > 0
        ahead, to_come = view.lead_time_demand, view.remaining_demand
        outputs = self.actor(torch.from_numpy(view.actor))
        # Outputs count in a unit that fits the decision, from a start of one unit above lead-time demand.
        safety = self._features.spread_of(ahead)
        unit = 2 * self._features.spread_of(to_come) if problem.setup_cost else safety
        if self.settings.own_first_order:
            outputs = torch.where(initial[:, None], self.first_order, outputs)
            unit = np.where(initial.numpy(), np.float32(self._first_unit), unit)
        level_output, noise_output, reorder_output, reorder_noise_output = outputs.unbind(1)
        base, safety_unit, level_unit = torch.from_numpy(ahead), torch.from_numpy(safety), torch.from_numpy(unit)
        level = base + level_unit * (1 + level_output)
        gate = gated = None
        if problem.setup_cost or problem.initial_setup_cost:
            gated = torch.where(initial, problem.initial_setup_cost > 0, problem.setup_cost > 0)
            reorder_level = base + safety_unit * (1 + reorder_output)
            gate = (reorder_level - 0.5 - position) / self._spread(safety_unit, reorder_noise_output)
            # The first order starts out all but certain, or it would be dropped before its size is learned.
            gate = torch.where(initial, 4 + 2 * reorder_output, gate)
        spread = self._spread(level_unit, noise_output)
        may_order = torch.from_numpy(view.can_arrive)
        if self.cutoff:
            may_order = may_order & (initial | (observations[:, REMAINING] > self.cutoff))
        return OrderDistribution(level, spread, position, may_order, self._most, gate, gated)

    def _values(self, view: View) -> Tensor:
        values: Tensor = self.critic(torch.from_numpy(view.critic))
        return values

    def set_first_level(self, level: int) -> None:
        """Make the order at time 0 go up to this level."""
        ahead = float(DemandLaw(self.problem).in_lead_time(0.0)) * self.problem.mean_size
        self.first_order.data[0] = (level - ahead) / self._first_unit - 1
