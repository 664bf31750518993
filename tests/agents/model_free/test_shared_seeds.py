import numpy as np
import pytest

from finalphase.agents.model_free.groups import less_shared_luck


def test_shared_luck_leaves_the_advantages_and_unrelated_ones_stay():
    generator = np.random.default_rng(0)
    own, luck = generator.normal(size=(500, 8)), np.repeat(10 * generator.normal(size=(500, 2)), 4, axis=1)
    assert less_shared_luck(own + luck, 4).std() < 1.3
    assert less_shared_luck(own, 4) == pytest.approx(own, abs=0.15)
