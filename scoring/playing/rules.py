"""MOVED: finalphase.scoring.playing.adapters finalphase.scoring.playing.stages"""

from finalphase.envs import Policy
from finalphase.scoring.playing.adapters import MAX_ORDER
from finalphase.scoring.playing.players import PolicyPlayer
from finalphase.scoring.playing.stages import Played

__all__ = ["MAX_ORDER", "Played", "Rule"]


class Rule:
    """For the benchmark, until it calls `order_function`."""

    def __init__(self, policy: Policy) -> None:
        self.orders = PolicyPlayer(policy, policy.problem).order
