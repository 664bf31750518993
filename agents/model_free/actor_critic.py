"""The policy of the modified PPO and A2C, and the schedule that narrows its exploration.

Its actions have an order, and follow a discretised logistic distribution over their logarithm. Separate logits stay
where they first grew sharp. This distribution can still slide to a better action, and as its width is not learned, it
cannot stop exploring early. Nothing here knows about inventory.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from finalphase.agents.logistic import log_mass_between

_FAR = 100.0  # an edge that the noise never reaches
_FIRST_GATE = -5.0  # a logit; a gate that starts out open would hide what the other actions are worth


class DiscretisedLogistic(CategoricalDistribution):
    """Action k is the one nearest to exp(centre + logistic noise) - 1. An entry with two actions has only its gate.

    Args:
        action_space: a ``Discrete`` or ``MultiDiscrete`` space.
        gain: how far the centre moves for each unit of the network's output.
        width: the scale of the noise.
    """

    # The centres, and the gates: the logits of taking action 0, wherever the centre is. Each has a row for each
    # observation, and a column for each entry of the action.
    distribution: tuple[Tensor, Tensor]  # type: ignore[assignment]

    def __init__(self, action_space: spaces.Space[np.ndarray], gain: float, width: float) -> None:
        sizes = _sizes_of(action_space)
        super().__init__(int(sizes.sum()))
        self.width = width
        self._gain = gain
        self._action_shape = action_space.shape or ()
        edges = np.array([_edges_of(size, sizes.max()) for size in sizes])
        self._edges = torch.tensor(edges, dtype=torch.float32)
        self._entries = torch.arange(len(sizes))
        self._first_centre = torch.tensor(np.log(sizes) / 2, dtype=torch.float32)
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
        self.distribution = (self._first_centre + self._gain * shift, self._first_gate + gate)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each row's action."""
        centre, gate = self.distribution
        actions = actions.long().reshape(centre.shape)
        lower = self._edges[self._entries, actions]
        upper = self._edges[self._entries, actions + 1]
        between_edges = log_mass_between(
            upper=(upper - centre) / self.width,
            minus_lower=(centre - lower) / self.width,
            width=(upper - lower) / self.width,
        )
        past_the_gate = between_edges + logsigmoid(-gate)
        either_way = torch.logaddexp(past_the_gate, logsigmoid(gate))
        return torch.where(actions == 0, either_way, past_the_gate).sum(dim=1)

    def entropy(self) -> Tensor:
        """That of the gates alone, as the width is not learned."""
        _, gate = self.distribution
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
        inside_the_edges = place.clamp(-_FAR / 2, _FAR / 2)
        nearest = torch.searchsorted(self._edges, inside_the_edges.T.contiguous()).T - 1
        actions = nearest * (gate <= 0)  # an open gate gives action 0
        return actions.reshape(-1, *self._action_shape)


def _sizes_of(action_space: spaces.Space[np.ndarray]) -> np.ndarray:
    """How many choices each entry of the action has."""
    if isinstance(action_space, spaces.MultiDiscrete):
        return action_space.nvec
    if isinstance(action_space, spaces.Discrete):
        return np.array([action_space.n])
    raise NotImplementedError(f"a discretised logistic needs discrete actions, not {action_space}")


def _edges_of(size: int, longest: int) -> np.ndarray:
    """Action k lies between edges k and k + 1."""
    inner = np.log(np.arange(1, size) + 0.5) if size > 2 else np.full(size - 1, -_FAR)
    return np.concatenate([[-2 * _FAR], inner, np.full(longest + 1 - size, _FAR)])


class LogisticPolicy(ActorCriticPolicy):
    """An actor-critic whose actions follow a `DiscretisedLogistic`.

    Args:
        gain: how far the distribution's centre moves for each unit of the network's output.
        width: the scale of its noise.
        skip_connection: whether the last layer also sees the inputs of the layers before it.
    """

    action_dist: DiscretisedLogistic

    def __init__(self, *arguments: Any, gain: float, width: float, skip_connection: bool, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._gain = gain
        self._skip_connection = skip_connection
        last_inputs = self.mlp_extractor.latent_dim_pi
        if skip_connection:
            layers = self.mlp_extractor.policy_net
            last_inputs += next(layers.parameters()).shape[1]
            self.mlp_extractor.policy_net = SkipConnection(layers)  # type: ignore[assignment]
        self.action_dist = DiscretisedLogistic(self.action_space, gain, width)
        self.action_net = self.action_dist.proba_distribution_net(last_inputs)
        # The optimiser was made for the layers that have just been replaced.
        self.optimizer = self.optimizer_class(self.parameters(), **self.optimizer_kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"gain": self._gain, "width": self.action_dist.width, "skip_connection": self._skip_connection}
        return super()._get_constructor_parameters() | own


class SkipConnection(nn.Module):
    """Passes the inputs on beside the layers' outputs, so that a rare input has weights of its own to the action."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self.layers = layers

    def forward(self, inputs: Tensor) -> Tensor:
        """The outputs, then the inputs."""
        return torch.cat([self.layers(inputs), inputs], dim=1)


class WidthSchedule(BaseCallback):
    """Narrows a `LogisticPolicy`'s noise through ``widths``, which stand at evenly spaced moments of the run."""

    def __init__(self, widths: Sequence[float], total_steps: int) -> None:
        super().__init__()
        self._moments = np.linspace(0, total_steps, len(widths))
        self._log_widths = np.log(widths)

    def _on_rollout_start(self) -> None:
        width = float(np.exp(np.interp(self.num_timesteps, self._moments, self._log_widths)))
        policy = self.model.policy
        assert isinstance(policy, LogisticPolicy)
        policy.action_dist.width = width
        self.model.policy_kwargs["width"] = width  # a saved model is rebuilt from these

    def _on_step(self) -> bool:
        return True
