"""What the optimisers of all our learners share."""

import torch

# Adam's fused form is faster, and reached the CPU in torch 2.4.
FAST_ADAM = {"fused": True} if torch.__version__ >= "2.4" else {}


def falling_rate(first: float, share_left: float, least_share: float = 0.02) -> float:
    """A learning rate that falls linearly from ``first``, to no less than ``least_share`` of it.

    Stable-Baselines3 asks for the rate after a rollout, so without a floor a run's last update would do nothing.
    """
    return first * max(share_left, least_share)
