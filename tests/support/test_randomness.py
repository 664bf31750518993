import random

import numpy as np

from finalphase.support.randomness import private_randomness


def draws():
    return random.random(), np.random.random()  # noqa: NPY002


def test_a_private_stretch_follows_its_seed_and_leaves_the_generators_as_they_were():
    with private_randomness():
        upcoming = draws()
    with private_randomness(seed=1):
        seeded = draws()
    assert draws() == upcoming
    with private_randomness(seed=1):
        assert draws() == seeded != upcoming
