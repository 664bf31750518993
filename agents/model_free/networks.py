"""Generic changes to Stable-Baselines3's default policies. None knows anything about inventory."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

# Both are in standard deviations.
_RAMP_STARTS = (0.0, 0.6, 1.2, 1.8)
_RAMP_LENGTH = 1.0


class Ramps(BaseFeaturesExtractor):
    """Each normalised input, and 8 ramps along it, so that a small network can learn thresholds.

    A ramp is exactly 0 on the side of the mean. So only rare inputs train the weights of the outer ramps.
    """

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0] * (2 * len(_RAMP_STARTS) + 1))

    def forward(self, observations: Tensor) -> Tensor:
        """The features of a batch."""
        both_ways = torch.cat([observations, -observations], dim=1)
        ramps = [(both_ways - start).clamp_(0, _RAMP_LENGTH) for start in _RAMP_STARTS]
        return torch.cat([observations, *ramps], dim=1)


class OrderedHead(nn.Module):
    """A last layer in which neighbouring discrete actions share weights, through bumps of doubling widths."""

    def __init__(self, inputs: int, actions: int, gain: float) -> None:
        super().__init__()
        self.basis = nn.Parameter(torch.tensor(gain * _bumps(actions), dtype=torch.float32), requires_grad=False)
        self.weight = nn.Parameter(torch.zeros(inputs, len(self.basis)))
        self.bias = nn.Parameter(torch.zeros(len(self.basis)))

    def forward(self, hidden: Tensor) -> Tensor:
        """A value for each action."""
        if len(hidden) < len(self.weight):  # for few rows, this order of the products is far cheaper
            return torch.addmm(self.bias, hidden, self.weight) @ self.basis
        return torch.addmm(self.bias @ self.basis, hidden, self.weight @ self.basis)


def _bumps(size: int) -> np.ndarray:
    """A row for each single action, and then for Gaussian bumps over them, of width 1, 2, 4 and so on."""
    rows = list(np.eye(size))
    width = 1.0
    while width < size / 2:
        centres = np.arange(0, size + width / 2, 1.5 * width)
        rows += [np.exp(-(((np.arange(size) - centre) / width) ** 2) / 2) for centre in centres]
        width *= 2
    return np.array(rows)


class OrderedDQNPolicy(DQNPolicy):
    """DQN's networks, with an `OrderedHead`."""

    def __init__(self, *arguments: Any, gain: float, **options: Any) -> None:
        self._gain = gain
        super().__init__(*arguments, **options)

    def make_q_net(self) -> QNetwork:
        """One of the two networks."""
        network = super().make_q_net()
        last = network.q_net[-1]
        assert isinstance(last, nn.Linear)
        network.q_net[-1] = OrderedHead(last.in_features, int(last.out_features), self._gain)
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"gain": self._gain}
