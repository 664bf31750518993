"""The policy of the modified PPO and A2C, and the schedule that narrows its exploration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from finalphase.agents.model_free.logistic import DiscretisedLogistic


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
