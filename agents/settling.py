"""Settling the first order and the last, by playing the agent's own policy against its rivals on the same demands.

With few demands, one part is a large share of the cost. Yet a near tie between two first orders, or an order too close
to the end in a rare state, gives too weak a signal for PPO's noisy gradient. Paired episodes measure both directly.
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
_CUTOFF_ROUNDS, _WORTH_A_CUTOFF = 4, 4e-4


def settle(agent: Agent) -> None:
    """Improve a trained agent, if its problem has few demands."""
    if agent.problem.total_demand <= MOST_DEMAND:
        if agent.settings.own_first_order:
            _settle_first_order(agent)
        _settle_cutoff(agent)


def _settle_cutoff(agent: Agent) -> None:
    """Stop ordering ever earlier, and keep the best cutoff if it clearly saves a share of the cost that matters."""
    problem = agent.problem
    first_order = agent.order(problem.horizon, problem.initial_stock, True)

    def returns(cutoff: float) -> Floats:
        agent.set_cutoff(cutoff)
        seeds = derived_seed(agent.seed, "cutoff") + _EPISODES_A_ROUND * np.arange(_CUTOFF_ROUNDS)
        return np.concatenate([_returns(agent, first_order, int(seed)) for seed in seeds])

    plain = returns(0.0)
    best, most = 0.0, _WORTH_A_CUTOFF * abs(plain.mean())
    for margin in problem.horizon * 2.0 ** np.arange(-9, -1, 0.5):
        cutoff = problem.lead_time * (not problem.has_random_lead_time) + float(margin)
        savings = returns(cutoff) - plain
        doubt = 2 * savings.std() / math.sqrt(len(savings))
        if savings.mean() - doubt > most:
            best, most = cutoff, savings.mean() - doubt
        if savings.mean() + 2 * doubt < 0:
            break
    agent.set_cutoff(best)


def _settle_first_order(agent: Agent) -> None:
    """Move the first order a part at a time, for as long as that is cheaper."""
    problem = agent.problem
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
