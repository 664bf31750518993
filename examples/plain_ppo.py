"""PPO in plain torch on Gymnasium's vector environment: a model-free learner to copy and change.

python plain_ppo.py --problem two-years --steps 300000
finalphase bench --track model-free --agent plain_ppo:learn --problem two-years --seeds 1
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from torch import Tensor, nn
from torch.distributions import Categorical

import finalphase
from finalphase.envs import env_id

# There is no discount factor: the task is finite, so γ is 1.
COPIES = 128  # environments that step together
ROLLOUT_STEPS = 32  # steps of each copy between two updates
EPOCHS = 4  # passes over each rollout
BATCH_SIZE = 512
LEARNING_RATE = 2e-3  # at the start; it falls in a straight line to 0
GAE_LAMBDA = 0.8  # rewards are noisy, so advantages lean on the critic
CLIP = 0.2
ENTROPY_BONUS = 0.03
MAX_GRADIENT_NORM = 0.5


class Agent(nn.Module):
    """An actor and a critic. The observation statistics are part of the agent, so scoring cannot lose them."""

    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.statistics = RunningMeanStd(shape=(inputs,))
        self.actor = layers(inputs, actions)
        self.critic = layers(inputs, 1)

    def scaled(self, observations: np.ndarray) -> Tensor:
        return torch.tensor((observations - self.statistics.mean) / np.sqrt(self.statistics.var + 1e-8)).float()

    def forward(self, observations: np.ndarray) -> Tensor:
        """The most likely actions. A function like this is all that `score` needs."""
        return self.actor(self.scaled(observations)).argmax(-1)


def layers(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs))


class Samples(NamedTuple):
    """A row for each step that was played."""

    inputs: Tensor
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor


class Collector:
    """Plays rollouts. Episodes go on from one rollout into the next."""

    def __init__(self, env: gym.vector.VectorEnv, seed: int) -> None:
        self.env = env
        self.observations, _ = env.reset(seed=seed * COPIES)  # copies take consecutive seeds
        self.running_returns = np.zeros(COPIES)
        self.return_statistics = RunningMeanStd()

    @torch.no_grad()
    def collect(self, agent: Agent) -> Samples:
        shape = (ROLLOUT_STEPS, COPIES)
        inputs = torch.empty(*shape, self.observations.shape[1])
        actions = torch.empty(shape, dtype=torch.int64)
        log_probs = torch.empty(shape)
        values = torch.empty(shape)
        rewards = torch.empty(shape)
        goes_on = torch.empty(shape, dtype=torch.bool)
        for step in range(ROLLOUT_STEPS):
            agent.statistics.update(self.observations)
            inputs[step] = agent.scaled(self.observations)
            policy = Categorical(logits=agent.actor(inputs[step]))
            actions[step] = policy.sample()
            log_probs[step] = policy.log_prob(actions[step])
            values[step] = agent.critic(inputs[step])[:, 0]
            self.observations, step_rewards, ended, _, _ = self.env.step(actions[step].numpy())
            rewards[step] = self.scaled_rewards(step_rewards, ended)
            goes_on[step] = torch.tensor(~ended)

        last_values = agent.critic(agent.scaled(self.observations))[:, 0]
        advantages = estimate_advantages(rewards, values, goes_on, last_values)
        columns = (inputs, actions, log_probs, advantages, advantages + values)
        return Samples(*(column.flatten(0, 1) for column in columns))

    def scaled_rewards(self, rewards: np.ndarray, ended: np.ndarray) -> Tensor:
        """Rewards in units of the returns' standard deviation, so that the problem's unit of money does not matter."""
        self.running_returns += rewards
        self.return_statistics.update(self.running_returns)
        self.running_returns[ended] = 0
        return torch.tensor(rewards / np.sqrt(self.return_statistics.var + 1e-8)).float()


def estimate_advantages(rewards: Tensor, values: Tensor, goes_on: Tensor, last_values: Tensor) -> Tensor:
    """Generalised advantage estimation, backwards through a rollout."""
    advantages = torch.zeros_like(values)
    next_advantages = torch.zeros(COPIES)
    next_values = last_values
    for step in reversed(range(ROLLOUT_STEPS)):
        advantages[step] = rewards[step] - values[step] + goes_on[step] * (next_values + GAE_LAMBDA * next_advantages)
        next_advantages = advantages[step]
        next_values = values[step]
    return advantages


def loss(agent: Agent, batch: Samples) -> Tensor:
    """PPO's clipped objective, with the critic's error and an entropy bonus."""
    policy = Categorical(logits=agent.actor(batch.inputs))
    ratio = (policy.log_prob(batch.actions) - batch.log_probs).exp()
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    critic_error = (agent.critic(batch.inputs)[:, 0] - batch.returns) ** 2
    return (critic_error / 2 - gain - ENTROPY_BONUS * policy.entropy()).mean()


def improve(agent: Agent, optimiser: torch.optim.Optimizer, samples: Samples) -> None:
    """Learn from one rollout, in shuffled batches."""
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(samples.actions)).split(BATCH_SIZE):
            batch = Samples(*(column[rows] for column in samples))
            optimiser.zero_grad()
            loss(agent, batch).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRADIENT_NORM)
            optimiser.step()


def learn(
    make_env: Callable[..., gym.vector.VectorEnv], steps: int, seed: int, checkpoint: Callable[..., None] | None = None
) -> Agent:
    """Train within the budget, and return the last agent."""
    torch.manual_seed(seed)
    # With same-step autoreset, every step is a real one, and none has to be masked out.
    env = make_env(num_envs=COPIES, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    agent = Agent(env.single_observation_space.shape[0], int(env.single_action_space.n))
    optimiser = torch.optim.Adam(agent.parameters(), eps=1e-5)
    collector = Collector(env, seed)
    updates = steps // (COPIES * ROLLOUT_STEPS)
    updates_per_checkpoint = updates // 8 + 1
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        improve(agent, optimiser, collector.collect(agent))
        if checkpoint and update % updates_per_checkpoint == 0:
            checkpoint(agent)  # for the learning curve; nothing comes back
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train PPO on a suite problem, and print its gap.")
    parser.add_argument("--problem", default="two-years")
    parser.add_argument("--steps", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    trained = learn(partial(gym.make_vec, env_id(arguments.problem)), arguments.steps, arguments.seed)
    print(finalphase.score(trained, gym.make(env_id(arguments.problem))))
