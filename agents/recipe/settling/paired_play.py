"""Playing a trained agent against itself on the same demands. All steps are counted in ``agent.settling_steps``."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from finalphase.envs.core.columns import POSITION
from finalphase.envs.core.modes import Modes
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from finalphase.agents.recipe.part.agent import Agent

# The steps of one batch of episodes, as a share of the training steps: for later orders, and for the first.
LATER_SHARE, FIRST_SHARE = 0.25, 0.05
_LEAST_EPISODES, _MOST_EPISODES = 64, 200_000


def extra_costs(agent: Agent, start: PartSimulator, copies: Ints, orders: Ints) -> Floats:
    """What each further row of ``orders`` costs more than the first, in these copies, if the agent then plays on."""
    forced = [orders.ravel()]

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        return forced.pop() if forced else agent.actions_for(simulator.observations[playing])

    def still_apart(simulator: Simulator) -> Bools:
        positions = simulator.observations[:, POSITION].reshape(orders.shape)
        return np.tile((positions != positions[0]).any(axis=0), len(orders))

    # Realized rewards also depend on when the open orders arrive, so those episodes are played to their end.
    goes_on = still_apart if start.modes.reward == "expected" else None
    costs = play(start.branch(np.tile(copies, len(orders))), decide, goes_on).reshape(orders.shape)
    return np.asarray(costs[1:] - costs[0])


def episode_costs(agent: Agent) -> Floats:
    """The agent's cost in each of a fixed set of episodes."""

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        return agent.actions_for(simulator.observations[playing])

    return play(started(agent, derived_seed(agent.seed, "judging"), LATER_SHARE), decide)


def started(agent: Agent, seed: int, share: float) -> PartSimulator:
    """Episodes that are about to begin, and will take about this share of the training steps."""
    episodes = np.clip(share * agent.settings.steps / agent.problem.mean_steps, _LEAST_EPISODES, _MOST_EPISODES)
    simulator = PartSimulator(cast(Modes, agent.env.modes), int(episodes))
    simulator.start(seed)
    return simulator


def stderr(samples: Floats) -> float:
    """The standard error of their mean."""
    return float(samples.std() / math.sqrt(len(samples)))
