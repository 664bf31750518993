"""PPO in plain torch on Gymnasium's vector environment: a model-free learner to copy and change.

python plain_ppo.py --problem two-years --steps 300000
finalphase bench --track model-free --agent plain_ppo:learn --problem two-years --seeds 1
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from torch import Tensor, nn

import finalphase
from finalphase.envs import env_id

COPIES, ROLLOUT, EPOCHS, BATCH = 128, 32, 4, 512
LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY_BONUS = 2e-3, 0.8, 0.2, 0.03  # γ is 1: the task is finite


class Agent(nn.Module):
    """An actor and a critic. The observation statistics are part of the agent, so scoring cannot lose them."""

    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.statistics = RunningMeanStd(shape=(inputs,))
        self.actor, self.critic = layers(inputs, actions), layers(inputs, 1)

    def scaled(self, observations: np.ndarray) -> Tensor:
        return torch.tensor((observations - self.statistics.mean) / np.sqrt(self.statistics.var + 1e-8)).float()

    def forward(self, observations: np.ndarray) -> Tensor:
        """The most likely actions. A function like this is all that `score` needs."""
        return self.actor(self.scaled(observations)).argmax(-1)


def layers(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))


def learn(make_env: Callable[..., Any], steps: int, seed: int, checkpoint: Callable[..., None] | None = None) -> Agent:
    """Train within the budget, and return the last agent."""
    torch.manual_seed(seed)
    # With same-step autoreset, every step is a real one, and none has to be masked out.
    env = make_env(num_envs=COPIES, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    agent = Agent(env.single_observation_space.shape[0], int(env.single_action_space.n))
    optimiser = torch.optim.Adam(agent.parameters(), eps=1e-5)
    observations, _ = env.reset(seed=seed * COPIES)  # copies take consecutive seeds
    return_statistics, running_returns = RunningMeanStd(), np.zeros(COPIES)
    updates = steps // (COPIES * ROLLOUT)
    for update in range(updates):
        rollout = []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                agent.statistics.update(observations)
                inputs = agent.scaled(observations)
                policy = torch.distributions.Categorical(logits=agent.actor(inputs))
                actions = policy.sample()
                observations, rewards, ended, _, _ = env.step(actions.numpy())
                running_returns += rewards
                return_statistics.update(running_returns)
                running_returns[ended] = 0
                rewards = torch.tensor(rewards / np.sqrt(return_statistics.var + 1e-8)).float()
                values = agent.critic(inputs)[:, 0]
                rollout.append((inputs, actions, policy.log_prob(actions), values, rewards, torch.tensor(~ended)))
            inputs, actions, old_log_probs, values, rewards, goes_on = map(torch.stack, zip(*rollout, strict=True))
            advantages, advantage = torch.zeros_like(values), torch.zeros(COPIES)
            next_values = agent.critic(agent.scaled(observations))[:, 0]
            for step in reversed(range(ROLLOUT)):
                advantage = rewards[step] - values[step] + goes_on[step] * (next_values + GAE_LAMBDA * advantage)
                advantages[step], next_values = advantage, values[step]
        samples = [part.flatten(0, 1) for part in (inputs, actions, old_log_probs, advantages, advantages + values)]
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * ROLLOUT).split(BATCH):
                optimiser.zero_grad()
                loss(agent, *(part[rows] for part in samples)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimiser.step()
        if checkpoint and update % (updates // 8 + 1) == 0:
            checkpoint(agent)  # for the learning curve; nothing comes back
    return agent


def loss(agent: Agent, inputs: Tensor, actions: Tensor, old: Tensor, advantages: Tensor, returns: Tensor) -> Tensor:
    """PPO's clipped objective, with the critic's error and an entropy bonus."""
    policy = torch.distributions.Categorical(logits=agent.actor(inputs))
    ratio = (policy.log_prob(actions) - old).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    error = (agent.critic(inputs)[:, 0] - returns) ** 2
    return (error / 2 - gain - ENTROPY_BONUS * policy.entropy()).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train PPO on a suite problem, and print its gap.")
    parser.add_argument("--problem", default="two-years")
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    torch.set_num_threads(1)
    trained = learn(lambda **options: gym.make_vec(env_id(given.problem), **options), given.steps, given.seed)
    print(finalphase.score(trained, gym.make(env_id(given.problem))))
