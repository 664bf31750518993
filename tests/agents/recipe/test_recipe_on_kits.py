from finalphase import score, train
from finalphase.envs import KIT_SUITE

TWO = KIT_SUITE["two-kits"]


def test_a_short_run_learns():
    assert score(train(TWO, steps=500_000)).gap < 0.025
