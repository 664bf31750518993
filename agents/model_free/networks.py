"""Generic changes to Stable-Baselines3's default policies. None knows anything about inventory."""

from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from scipy.linalg import block_diag
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

_RAMPS = 8
_LEAST_ENTROPY = 0.02


class Ramps(BaseFeaturesExtractor):
    """Each normalised input, and soft steps at 8 points along it, so that a small network can learn thresholds."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0] * (_RAMPS + 1))
        self.centres = nn.Parameter(torch.linspace(-2, 2, _RAMPS), requires_grad=False)

    def forward(self, observations: Tensor) -> Tensor:
        """The features of a batch."""
        steps = torch.tanh((observations[:, :, None] - self.centres) * (_RAMPS / 4))
        return torch.cat([observations, steps.flatten(1) / 2], dim=1)


class OrderedHead(nn.Module):
    """A last layer in which neighbouring discrete actions share weights, through bumps of doubling widths.

    At first, its outputs fall by ``tilt`` from the lowest action to the highest.
    """

    def __init__(self, inputs: int, action_space: Any, gain: float, tilt: float = 0.0) -> None:
        super().__init__()
        sizes = action_space.nvec if isinstance(action_space, spaces.MultiDiscrete) else [action_space.n]
        basis = gain * block_diag(*(_bumps(int(size)) for size in sizes))
        self.basis = nn.Parameter(torch.tensor(basis, dtype=torch.float32), requires_grad=False)
        self.weight, self.bias = nn.Parameter(torch.zeros(inputs, len(basis))), nn.Parameter(torch.zeros(len(basis)))
        slopes = np.concatenate([np.linspace(0, -tilt * (size > 2), size) for size in sizes])
        self.start = nn.Parameter(torch.tensor(slopes, dtype=torch.float32), requires_grad=False)

    def forward(self, hidden: Tensor) -> Tensor:
        """A logit or a value for each action."""
        if len(hidden) < len(self.weight):  # for few rows, this order of the products is far cheaper
            return self.start + torch.addmm(self.bias, hidden, self.weight) @ self.basis
        return torch.addmm(self.start + self.bias @ self.basis, hidden, self.weight @ self.basis)


def _bumps(size: int) -> np.ndarray:
    rows, width = list(np.eye(size)), 1.0
    while width < size / 2:
        centres = np.arange(0, size + width / 2, 1.5 * width)
        rows += [np.exp(-(((np.arange(size) - centre) / width) ** 2) / 2) for centre in centres]
        width *= 2
    return np.array(rows)


def use_ordered_head(policy: ActorCriticPolicy, gain: float, tilt: float) -> None:
    """Replace an actor-critic's last layer, before any training."""
    policy.action_net = OrderedHead(policy.mlp_extractor.latent_dim_pi, policy.action_space, gain, tilt)
    policy.optimizer = policy.optimizer_class(policy.parameters(), **policy.optimizer_kwargs)


def reward_log_entropy(policy: ActorCriticPolicy) -> None:
    """Put the bonus on the entropy's logarithm. A plain bonus has no gradient once a state has stopped exploring."""
    evaluate = policy.evaluate_actions

    def with_log_entropy(*arguments: Any, **options: Any) -> tuple[Tensor, Tensor, Tensor]:
        values, log_probabilities, entropy = evaluate(*arguments, **options)
        return values, log_probabilities, torch.log(cast(Tensor, entropy) + _LEAST_ENTROPY)

    policy.evaluate_actions = with_log_entropy  # type: ignore[method-assign]


class OrderedDQNPolicy(DQNPolicy):
    """DQN's networks, with an `OrderedHead`."""

    def __init__(self, *arguments: Any, gain: float, **options: Any) -> None:
        self._gain = gain
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        """One of the two networks."""
        network: Any = super().make_q_net()
        network.q_net[-1] = OrderedHead(network.q_net[-1].in_features, self.action_space, self._gain)
        return network  # type: ignore[no-any-return]
