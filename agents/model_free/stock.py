"""Stable-Baselines3's PPO and DQN as they come: `VecNormalize` and constructor arguments, and nothing else.

The numbers were tuned on the practice tasks. Further keywords replace constructor arguments.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.envs import Problem
from finalphase.support.randomness import private_randomness

Checkpoint = Callable[[BaseAlgorithm, VecEnv], None]

# Copy i is seeded with the model's seed plus i. Runs whose seeds lie this far apart share no demands.
_SEED_SPACING = 1_000


def stock_ppo(
    make_env: Callable[..., VecEnv],
    steps: int,
    seed: int,
    rate: float = 4e-3,
    checkpoint: Checkpoint | None = None,
    **arguments: Any,
) -> tuple[PPO, VecNormalize]:
    """Train PPO, with a learning rate that falls from ``rate`` to 0."""
    env = VecNormalize(make_env(num_envs=256, vector="sb3", step_infos=False), gamma=1.0)
    tuned: dict[str, Any] = {
        "learning_rate": lambda share_left: rate * max(share_left, 0),
        "gamma": 1.0,  # the aim is an episode's total cost
        "n_steps": 16,
        "batch_size": 1_024,
        "n_epochs": 4,
        "gae_lambda": 0.9,
        "ent_coef": 0.04,
    }
    model = PPO("MlpPolicy", env, seed=_SEED_SPACING * seed, device="cpu", **(tuned | arguments))
    return model.learn(steps, _learning_curve(model, env, steps, checkpoint)), env


def stock_dqn(
    make_env: Callable[..., VecEnv],
    steps: int,
    seed: int,
    rate: float = 1e-3,
    checkpoint: Checkpoint | None = None,
    **arguments: Any,
) -> tuple[DQN, VecNormalize]:
    """Train DQN, with a learning rate that falls from ``rate`` to 0."""
    env = VecNormalize(make_env(num_envs=128, vector="sb3", step_infos=False), gamma=1.0)
    tuned: dict[str, Any] = {
        "learning_rate": lambda share_left: rate * max(share_left, 0),
        "gamma": 1.0,
        "train_freq": 2,  # one update for every two steps of all copies
        "batch_size": 512,
        "buffer_size": 100_000,
        "learning_starts": min(10_000, steps // 4),
        "target_update_interval": min(16_384, steps // 30),  # with faster targets, it diverged on many actions
        "max_grad_norm": 0.1,
        "exploration_fraction": 0.1,
        "exploration_final_eps": 0.005,
    }
    model = DQN("MlpPolicy", env, seed=_SEED_SPACING * seed, device="cpu", **(tuned | arguments))
    return model.learn(steps, _learning_curve(model, env, steps, checkpoint)), env


def _learning_curve(
    model: BaseAlgorithm, env: VecEnv, steps: int, checkpoint: Checkpoint | None
) -> EveryNTimesteps | None:
    """A callback that hands in the model five times, at even distances."""
    if checkpoint is None:
        return None

    def hand_in(*_: object) -> bool:
        checkpoint(model, env)
        return True  # go on training

    return EveryNTimesteps(int(0.17 * steps), ConvertCallback(hand_in))


def train_untuned(problem: Problem, seed: int, steps: int) -> PPO:
    """Stable-Baselines3's defaults on the default environment. ``score(model)`` finds that environment itself."""
    Problem.expect(problem, "train_untuned")
    with private_randomness(), one_thread():
        env = gym.make("FinalPhase-v0", problem=problem)
        model = seeded_on_cpu(lambda: PPO("MlpPolicy", env, device="cpu"), seed)
        return model.learn(steps)
