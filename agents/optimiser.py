"""The learning rate of the recipe and the modified learners. Stored zips name this module."""


def falling_rate(first: float, share_left: float, least_share: float = 0.02) -> float:
    """A learning rate that falls linearly from ``first``, to no less than ``least_share`` of it.

    Stable-Baselines3 asks for the rate after a rollout, so without a floor a run's last update would do nothing.
    """
    return first * max(share_left, least_share)
