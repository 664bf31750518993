"""What the tests of scoring share."""

import gymnasium as gym

from finalphase import Problem

SHORT = Problem(horizon=2)


def make(**options):
    return gym.make("FinalPhase-v0", problem=SHORT, **options)
