"""The speed of `branch`, which a planner calls at every decision."""

from collections.abc import Iterator

import numpy as np

from finalphase.benchmark.speed.timing import Measurement, median_seconds
from finalphase.envs import FinalPhaseEnv, branch

_COPIES = 1_024
_STEPS = 10
_LEVEL_ACTION = 5


def branching() -> Iterator[Measurement]:
    """Making branches of the basic case in mid-episode, with orders open, against stepping them."""
    env = FinalPhaseEnv()
    env.reset(seed=0, options={"demand_times": [0.1, 0.2]})
    for _ in range(2):
        env.step(_LEVEL_ACTION)
    copies, _ = branch(env, range(_COPIES))
    actions = np.full(_COPIES, _LEVEL_ACTION)

    def step() -> None:
        for _ in range(_STEPS):
            copies.step(actions)

    making, stepping = median_seconds(lambda: branch(env, range(_COPIES)), step, repeats=201)
    name = f"making {_COPIES:,} branches"
    peer = f"{_STEPS} steps of them"
    yield Measurement(name, 1e3 * making, "ms", peer, 1e3 * stepping, target="1 × peer", met=making <= stepping)
