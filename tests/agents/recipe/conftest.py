import pytest
from recipe_helpers import QUICK, SHORT

from finalphase import train


@pytest.fixture(scope="session")
def ppo_agent():
    """PPO alone, after a short run. Tests must not change it."""
    return train(SHORT, seed=0, steps=70_000, **QUICK)
