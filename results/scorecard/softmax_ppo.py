"""one-file-ppo with an ordinary softmax policy, which parts.py sets against the logistic one."""

from unittest.mock import patch

import torch
from torch.distributions import Categorical

from finalphase.agents.model_free import one_file_ppo


class SoftmaxAgent(one_file_ppo.Agent):
    """It has a logit for each action of a `Discrete` space, and the usual entropy bonus in place of the barrier."""

    def __init__(self, observation_size, choices, settings):
        super().__init__(observation_size, choices, settings)
        self.actor = one_file_ppo.Network(self.inputs.size, choices, settings)

    def choose(self, outputs, width):
        actions = outputs.argmax(dim=-1) if width is None else Categorical(logits=outputs).sample()
        return actions[..., None]

    def log_chance(self, outputs, actions, width):
        return torch.log_softmax(outputs, dim=-1).gather(-1, actions)[..., 0]

    def barrier(self, outputs):
        return -Categorical(logits=outputs).entropy()


def learn(make_env, steps, seed):
    with patch.object(one_file_ppo, "Agent", SoftmaxAgent):
        return one_file_ppo.learn(make_env, steps, seed, barrier_weight=0.01)
