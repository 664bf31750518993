"""PPO as it comes, for comparison with the recipe."""

import gymnasium as gym
from stable_baselines3 import PPO

from finalphase.agents.isolation import one_thread, seeded_on_cpu
from finalphase.envs import Problem
from finalphase.support.randomness import private_randomness


def train_untuned(problem: Problem, seed: int, steps: int) -> PPO:
    """Stable-Baselines3's defaults on the default environment. ``score(model)`` finds that environment itself."""
    Problem.expect(problem, "train_untuned")
    with private_randomness(), one_thread():
        env = gym.make("FinalPhase-v0", problem=problem)
        model = seeded_on_cpu(lambda: PPO("MlpPolicy", env, device="cpu"), seed)
        return model.learn(steps)
