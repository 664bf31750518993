"""A policy for discrete actions that have an order: a bell over their logarithms, which narrows during training.

Separate logits stay where they first grew sharp. A bell can still slide to a better action, and as its width is not
learned, it cannot stop exploring early. Nothing here knows about inventory.
"""

from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

_FAR = 100.0  # an edge that no bell reaches
_FIRST_GATE = -5.0  # a logit; a gate that starts out open would hide what the other actions are worth


class _Choice(NamedTuple):
    """A row for each observation, and a column for each entry of the action."""

    centre: Tensor
    gate: Tensor  # the logit of taking action 0, whatever the bell says


class Bell(CategoricalDistribution):
    """Action k is the one nearest to exp(centre + logistic noise) - 1. An entry with two actions has only its gate.

    Attributes:
        width: the scale of the noise.
    """

    distribution: _Choice  # type: ignore[assignment]

    def __init__(self, action_space: Any, gain: float, width: float) -> None:
        sizes = np.atleast_1d(action_space.nvec if isinstance(action_space, spaces.MultiDiscrete) else action_space.n)
        super().__init__(int(sizes.sum()))
        self.width, self._gain, self._shape = width, gain, action_space.shape
        self._edges = torch.tensor(np.array([_edges_of(size, sizes.max()) for size in sizes]), dtype=torch.float32)
        self._entries = torch.arange(len(sizes))
        self._middle = torch.tensor(np.log(sizes) / 2, dtype=torch.float32)
        self._first_gate = torch.tensor(np.where(sizes > 2, _FIRST_GATE, 0), dtype=torch.float32)

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        """The last layer, which starts at 0."""
        layer = nn.Linear(latent_dim, 2 * len(self._entries))
        nn.init.zeros_(layer.weight)
        nn.init.zeros_(layer.bias)
        return layer

    def proba_distribution(self, action_logits: Tensor) -> Self:
        """Take the outputs of that layer."""
        shift, gate = action_logits.chunk(2, dim=1)
        self.distribution = _Choice(self._middle + self._gain * shift, self._first_gate + gate)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each row's action."""
        centre, gate = self.distribution
        actions = actions.long().reshape(centre.shape)
        lower, upper = (self._edges[self._entries, edge] for edge in (actions, actions + 1))
        # The mass between two quantiles of a logistic law is a product of three factors.
        by_bell = (
            logsigmoid((upper - centre) / self.width)
            + logsigmoid((centre - lower) / self.width)
            + torch.log(-torch.expm1((lower - upper) / self.width))
            + logsigmoid(-gate)
        )
        return torch.where(actions == 0, torch.logaddexp(by_bell, logsigmoid(gate)), by_bell).sum(dim=1)

    def entropy(self) -> Tensor:
        """That of the gates, as the bell's is not learned."""
        gate = self.distribution.gate
        return (-logsigmoid(-gate) - gate * torch.sigmoid(gate)).sum(dim=1)

    def sample(self) -> Tensor:
        """An action for each row."""
        centre, gate = self.distribution
        noise, gate_noise = torch.logit(torch.rand(2, *centre.shape), eps=1e-7)
        return self._actions(centre + self.width * noise, gate + gate_noise)

    def mode(self) -> Tensor:
        """The actions without noise."""
        return self._actions(*self.distribution)

    def _actions(self, place: Tensor, gate: Tensor) -> Tensor:
        nearest = torch.searchsorted(self._edges, place.clamp(-_FAR / 2, _FAR / 2).T.contiguous()).T - 1
        return (nearest * (gate <= 0)).reshape(-1, *self._shape)


def _edges_of(size: int, longest: int) -> np.ndarray:
    """Action k lies between edges k and k + 1."""
    inner = np.log(np.arange(1, size) + 0.5) if size > 2 else np.full(size - 1, -_FAR)
    return np.concatenate([[-2 * _FAR], inner, np.full(longest + 1 - size, _FAR)])


class _WithInputs(nn.Module):
    """Passes the inputs on beside the layers' outputs, so that a rare input has weights of its own to the action."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self.layers = layers

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.cat([self.layers(inputs), inputs], dim=1)


def use_bell(policy: ActorCriticPolicy, bell: Bell) -> None:
    """Give an actor-critic this distribution, before any training."""
    networks: Any = policy.mlp_extractor
    inputs = networks.policy_net[0].in_features
    networks.policy_net = _WithInputs(networks.policy_net)
    policy.action_dist, policy.action_net = bell, bell.proba_distribution_net(networks.latent_dim_pi + inputs)
    policy.optimizer = policy.optimizer_class(policy.parameters(), **policy.optimizer_kwargs)
