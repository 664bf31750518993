"""Copies that share a seed meet the same luck, so each copy's advantage can be measured against the others'."""

from typing import Any

import numpy as np


def share_seeds(model: Any, group: int) -> None:
    """Give each ``group`` neighbouring copies of an on-policy model one seed. Call it before training."""
    env, buffer = model.get_env().unwrapped, model.rollout_buffer
    env._seeds = [env._seeds[copy - copy % group] for copy in range(env.num_envs)]  # those of the next reset

    class GroupBuffer(type(buffer)):  # type: ignore[misc]
        def compute_returns_and_advantage(self, *arguments: Any, **options: Any) -> None:
            super().compute_returns_and_advantage(*arguments, **options)
            self.advantages: np.ndarray = less_shared_luck(self.advantages, group)

    buffer.__class__ = GroupBuffer


def less_shared_luck(advantages: np.ndarray, group: int) -> np.ndarray:
    """Take from each advantage what the others of its group predict of it. They do not depend on its action."""
    grouped = advantages.reshape(len(advantages), -1, group)
    others = (grouped.sum(axis=2, keepdims=True) - grouped) / (group - 1)
    others -= others.mean()
    # Where the copies fall out of step, this weight goes to 0.
    weight = np.clip((grouped * others).sum() / ((others**2).sum() + 1e-12), 0, 1)
    return np.asarray(grouped - weight * others, np.float32).reshape(advantages.shape)
