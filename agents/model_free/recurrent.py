"""The modified PPO with an LSTM. Only this module needs sb3-contrib."""

from typing import Any

import torch
from sb3_contrib import RecurrentPPO
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from finalphase.agents.model_free.actor_critic import LogisticPolicy
from finalphase.agents.model_free.shared_seeds import SharedSeedBuffer


class RecurrentLogisticPolicy(LogisticPolicy, RecurrentActorCriticPolicy):
    """A `LogisticPolicy` behind an LSTM."""

    @staticmethod
    def _process_sequence(
        features: Tensor, lstm_states: tuple[Tensor, Tensor], episode_starts: Tensor, lstm: nn.LSTM
    ) -> tuple[Tensor, Tensor]:
        """What sb3-contrib computes, but in one call of the LSTM and not one for each step.

        Its buffer cuts sequences where episodes start. So the state can be cleared beforehand, for the first step.
        """
        hidden, cell = lstm_states
        starts = episode_starts.reshape(hidden.shape[1], -1)
        if not starts[:, 1:].any():
            kept = (1.0 - starts[:, 0]).view(1, -1, 1)
            lstm_states = (kept * hidden, kept * cell)
            episode_starts = torch.zeros_like(episode_starts)
        return RecurrentActorCriticPolicy._process_sequence(features, lstm_states, episode_starts, lstm)


class RecurrentSharedSeedBuffer(SharedSeedBuffer, RecurrentRolloutBuffer):
    """A `SharedSeedBuffer` that also keeps the LSTM's states."""


def recurrent_ppo(env: VecEnv, group: int, with_logistic: bool, **arguments: Any) -> RecurrentPPO:
    """sb3-contrib's ``RecurrentPPO``, with our buffer and perhaps our policy."""
    policy = RecurrentLogisticPolicy if with_logistic else RecurrentActorCriticPolicy
    model = RecurrentPPO(policy, env, **arguments)
    usual = model.rollout_buffer
    assert isinstance(usual, RecurrentRolloutBuffer)
    # Unlike PPO, it takes no `rollout_buffer_class`.
    model.rollout_buffer = RecurrentSharedSeedBuffer(
        model.n_steps,
        model.observation_space,
        model.action_space,
        usual.hidden_state_shape,
        model.device,
        gamma=model.gamma,
        gae_lambda=model.gae_lambda,
        n_envs=model.n_envs,
        group=group,
    )
    return model
