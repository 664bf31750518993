"""Common random numbers: copies that share a seed meet the same demands, so each is a control variate for the rest."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor


def share_seeds(env: VecEnv, group: int) -> None:
    """Give each ``group`` neighbouring copies one seed. Call it once the model has seeded them, before training."""
    base = env.unwrapped
    # `VecEnv.seed` can only give consecutive seeds. This list holds those of the next reset.
    base._seeds = [base._seeds[copy - copy % group] for copy in range(base.num_envs)]


class SharedSeedBuffer(RolloutBuffer):
    """Measures each advantage against those of the other copies in its group."""

    def __init__(self, *arguments: Any, group: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.group = group

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """Stable-Baselines3's advantages, with the control variate taken off."""
        super().compute_returns_and_advantage(last_values, dones)
        if self.group > 1 and self.n_envs % self.group == 0:  # a loaded model may train on other copies
            self.advantages = less_control_variate(self.advantages, self.group)


def less_control_variate(advantages: np.ndarray, group: int) -> np.ndarray:
    """Take from each advantage what the others of its group predict of it. They do not depend on its action."""
    grouped = advantages.reshape(len(advantages), -1, group)
    others = (grouped.sum(axis=2, keepdims=True) - grouped) / (group - 1)
    others -= others.mean()
    # This is the least-squares weight. Where the copies fall out of step, it goes to 0.
    weight = np.clip((grouped * others).sum() / ((others**2).sum() + 1e-12), 0, 1)
    return np.asarray(grouped - weight * others, np.float32).reshape(advantages.shape)
