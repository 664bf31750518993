"""Settling a near tie in the first order, by playing the agent's own policy after each of the rival orders.

With few demands, one part more or less is a large share of the cost, yet the difference between two neighbouring
first orders can be too small for PPO's noisy gradient. Paired episodes measure it directly.
"""

import math

import numpy as np

from finalphase.agents.agent import Agent
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.streams import derived_seed
from finalphase.support.arrays import Floats

MOST_DEMAND = 15
_EPISODES_A_ROUND = 8_192
_CLEAR = 4  # standard errors at which a comparison ends early
_MOST_MOVES = 3


def settle_first_order(agent: Agent) -> None:
    """Move the first order a part at a time, for as long as that is cheaper."""
    problem = agent.problem
    if problem.total_demand > MOST_DEMAND or not agent.settings.own_first_order:
        return
    start = order = agent.order(problem.horizon, problem.initial_stock, True)
    least = int(problem.initial_setup_cost > 0)  # then another output decides whether to order at all
    for direction in (-1, 1):
        while order >= least and order + direction >= least and abs(order - start) < _MOST_MOVES:
            if not _is_cheaper(agent, order + direction, order):
                break
            order += direction
        if order != start:
            agent.network.set_first_level(problem.initial_stock + order)
            return


def _is_cheaper(agent: Agent, rival: int, holder: int) -> bool:
    """Play both on the same demands, until the winner is clear or as many steps are used as training took."""
    savings, limit = np.empty(0), agent.settling_steps + agent.settings.steps
    while True:
        seed = derived_seed(agent.seed, "settling") + len(savings)
        savings = np.append(savings, _returns(agent, rival, seed) - _returns(agent, holder, seed))
        stderr = savings.std() / math.sqrt(len(savings))
        if abs(savings.mean()) >= _CLEAR * stderr or agent.settling_steps >= limit:
            return bool(savings.mean() > 0)


def _returns(agent: Agent, first_order: int, seed: int) -> Floats:
    episodes = int(np.clip(agent.settings.steps / agent.problem.mean_steps / 20, 64, _EPISODES_A_ROUND))
    simulator = PartSimulator(agent.env.modes, episodes)
    simulator.start(seed)
    returns, playing, actions = np.zeros(episodes), np.arange(episodes), np.full(episodes, first_order)
    while True:
        simulator.step(actions)
        agent.settling_steps += len(playing)
        returns[playing] += simulator.outcomes["reward"][playing]
        playing = playing[~simulator.outcomes["done"][playing]]
        if not len(playing):
            return returns
        actions = np.zeros(episodes, np.int64)
        actions[playing] = agent.actions_for(simulator.observations[playing])
