"""What the tests of scoring share."""

import gymnasium as gym
import pytest

from finalphase import Problem

SHORT = Problem(horizon=2)


def make(**options):
    return gym.make("FinalPhase-v0", problem=SHORT, **options)


def slow_but(quick, cases):
    """Cases for ``parametrize``, of which only the ``quick`` ones run in every test run."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
