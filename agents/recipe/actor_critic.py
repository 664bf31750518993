"""The base of the recipe's networks: a Stable-Baselines3 policy for an environment with quantity actions.

An order quantity follows a discretised logistic distribution around an order-up-to level.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from finalphase.agents.logistic import log_mass_between
from finalphase.agents.recipe.settings import Settings
from finalphase.envs.models import AnyProblem
from finalphase.support.arrays import Bools, Observations

_LEAST_SPREAD = 0.1  # in parts
# The exploration noise at the start of training, in the unit of the actor's output.
_FIRST_FORCED_SPREAD = 0.25
_FIRST_LEARNED_SPREAD = 0.2


@dataclass(frozen=True)
class View:
    """A batch of observations, as the networks take it.

    Attributes:
        actor: the actor's inputs.
        critic: the critic's, which begin with those.
        lead_time_demand: the parts that are expected to be asked for in the next lead time.
        remaining_demand: the same, until the horizon.
        can_arrive: whether an order can still arrive in time.
    """

    actor: Observations
    critic: Observations
    lead_time_demand: Observations
    remaining_demand: Observations
    can_arrive: Bools


@dataclass(frozen=True)
class OrderDistribution:
    """Add logistic noise to a level, round it, and order up to that. Each tensor has an entry for each observation.

    As in the level action mode, a negative level orders nothing. All levels that order nothing are one action,
    so noise that changes no order adds none to the gradient.

    Attributes:
        level: the order-up-to level without noise.
        spread: the scale of the noise, in parts.
        position: the inventory position.
        can_arrive: false where it is too late to order.
        most: the largest order.
        gate: the logit of ordering at all, if some orders have a set-up cost.
        gated: true where the gate decides whether to order, and the level only how much.
    """

    level: Tensor
    spread: Tensor
    position: Tensor
    can_arrive: Tensor
    most: int
    gate: Tensor | None = None
    gated: Tensor | None = None

    @property
    def _least(self) -> Tensor:
        """The smallest order: one part, or the whole backlog."""
        return (-self.position).clamp(1, self.most)

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """A sample, or the order without noise."""
        shortfall = self.level - self.position + self.spread * self._noise(deterministic)
        quantity = shortfall.round().clamp(max=self.most)
        ordering = quantity >= self._least
        if self.gate is not None and self.gated is not None:
            gate_is_open = self.gate + self._noise(deterministic) > 0
            ordering = torch.where(self.gated, gate_is_open, ordering)
        return (torch.maximum(quantity, self._least) * (ordering & self.can_arrive)).long()

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each quantity."""
        least = self._least
        ordering = actions > 0

        # Each quantity stands for an interval of the noise. That of no order ends where the smallest order's begins.
        width = 1 / self.spread
        upper = (torch.maximum(actions, least - 1) + 0.5 + self.position - self.level) * width
        has_upper = actions < self.most
        has_lower = ordering
        if self.gated is not None:
            # A shut gate orders nothing whatever the level. An open one makes any low level the smallest order.
            has_upper = has_upper & (ordering | ~self.gated)
            has_lower = has_lower & ((actions > least) | ~self.gated)
        log_prob = log_mass_between(upper, width - upper, width, has_upper, has_lower)

        if self.gate is not None and self.gated is not None:
            log_prob = log_prob + logsigmoid(torch.where(ordering, self.gate, -self.gate)) * self.gated
        return log_prob * self.can_arrive

    def _noise(self, deterministic: bool) -> Tensor | float:
        if deterministic:
            return 0.0
        return torch.logit(torch.rand_like(self.level), eps=1e-7)


class RecipePolicy(ActorCriticPolicy):
    """An actor and a critic. A subclass says what they see (their view), and how outputs become an action.

    Attributes:
        exploration: the share of the forced exploration noise that is left.
        cutoff: no order after the first is placed with less than this time left. Only settling sets it.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Discrete | spaces.MultiDiscrete,
        lr_schedule: Schedule,
        problem: AnyProblem,
        settings: Settings,
        exploration: float = 0.0,
        cutoff: float = 0.0,
        use_sde: bool = False,  # Stable-Baselines3 always passes it
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.exploration = exploration
        self.cutoff = cutoff
        quantities = action_space.nvec[0] if isinstance(action_space, spaces.MultiDiscrete) else action_space.n
        self._most = int(quantities) - 1
        super().__init__(observation_space, action_space, lr_schedule, optimizer_kwargs={"eps": 1e-8, "fused": True})

    @abstractmethod
    def _build_networks(self) -> None:
        """Make the layers."""

    @abstractmethod
    def _view(self, observations: Observations) -> View:
        """The networks' inputs for a batch."""

    @abstractmethod
    def _distribution(self, observations: Tensor, view: View) -> OrderDistribution:
        """The distribution of the action."""

    def _values(self, view: View) -> Tensor:
        """The critic's values."""
        values: Tensor = self.critic(torch.from_numpy(view.critic))
        return values

    def _build_actor_and_critic(self, actor_outputs: int) -> None:
        assert self.observation_space.shape is not None
        with np.errstate(all="ignore"):  # only the number of inputs counts here
            blank = self._view(np.zeros((1, *self.observation_space.shape), np.float32))
        self.actor = self._layers(blank.actor.shape[1], actor_outputs, last_gain=0.01)
        self.critic = self._layers(blank.critic.shape[1], 1, last_gain=0.3)

    def _layers(self, inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
        """A network with two hidden layers. A small ``last_gain`` makes its first outputs close to 0."""
        width = self.settings.width
        first = nn.Linear(inputs, width)
        second = nn.Linear(width, width)
        last = nn.Linear(width, outputs)
        self.init_weights(first, math.sqrt(2))
        self.init_weights(second, math.sqrt(2))
        self.init_weights(last, last_gain)
        return nn.Sequential(first, nn.SiLU(), second, nn.SiLU(), last)

    def _spread(self, unit: Tensor, output: Tensor) -> Tensor:
        """The scale of a level's noise, in parts. Some of it is forced, so that exploration cannot die out early."""
        forced = _FIRST_FORCED_SPREAD * self.exploration
        learned = _FIRST_LEARNED_SPREAD * output.clamp(max=2).exp()
        return _LEAST_SPREAD + unit * (forced + learned)

    @np.errstate(under="ignore")
    def _read(self, obs: PyTorchObs) -> tuple[Tensor, View]:
        """A batch of observations in single precision, and its view."""
        assert isinstance(obs, Tensor)  # our observations are never dicts
        observations = obs.float()
        return observations, self._view(observations.numpy())

    # The rest is what Stable-Baselines3 calls.

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks()
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        observations, view = self._read(obs)
        distribution = self._distribution(observations, view)
        actions = distribution.get_actions(deterministic)
        return actions, self._values(view), distribution.log_prob(actions)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Values and log-probabilities; PPO estimates the entropy from those."""
        observations, view = self._read(obs)
        return self._values(view), self._distribution(observations, view).log_prob(actions), None

    def get_distribution(self, obs: PyTorchObs) -> OrderDistribution:  # type: ignore[override]
        """The distribution of the action at each observation."""
        return self._distribution(*self._read(obs))

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """The critic's values, in learning reward."""
        _, view = self._read(obs)
        return self._values(view)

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
