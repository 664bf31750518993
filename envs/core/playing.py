"""The one loop that plays episodes on a bare simulator."""

from collections.abc import Callable

import numpy as np

from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Bools, Floats, Ints

# Gives the actions of the listed copies, as the whole numbers that the simulator takes.
Decide = Callable[[Simulator, Ints], Ints]


def play(simulator: Simulator, decide: Decide, goes_on: Callable[[Simulator], Bools] | None = None) -> Floats:
    """Play each copy to the end of its episode, or for as long as ``goes_on`` holds for it. Returns their costs."""
    costs = np.zeros(simulator.copies)
    playing = np.arange(simulator.copies)
    while len(playing):
        chosen = decide(simulator, playing)
        actions = np.zeros((simulator.copies, *chosen.shape[1:]), np.int64)
        actions[playing] = chosen
        rewards, done = simulator.step(actions)
        costs[playing] -= rewards[playing]
        playing = playing[~done[playing]]
        if goes_on is not None:
            playing = playing[goes_on(simulator)[playing]]
    return costs
