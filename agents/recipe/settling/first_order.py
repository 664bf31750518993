"""Moving the order at time 0 towards its cheaper neighbour."""

import numpy as np

from finalphase.agents.recipe.settling.paired_play import FIRST_SHARE, OnStep, PairedPlay, PartLearner, stderr
from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING

_CLEAR = 4  # standard errors at which a comparison ends early
_MOST_MOVES = 12  # parts; a first order that is further off needs more training


def settle_first_order(agent: PartLearner, on_step: OnStep = None) -> None:
    """Try fewer parts, and if that saves nothing, more. Move a part at a time, for as long as that is cheaper."""
    rollouts = PairedPlay(agent, on_step)
    # With a set-up cost at time 0, another output decides whether to order at all.
    least = 1 if agent.problem.initial_setup_cost else 0
    start = _first_order_of(agent)
    if start < least:
        return
    for direction in (-1, 1):
        order = start
        for _ in range(_MOST_MOVES):
            rival = order + direction
            if rival < least or not _is_cheaper(rollouts, rival, order):
                break
            order = rival
        if order != start:
            agent.network.set_first_level(agent.problem.initial_stock + order)
            return


def _first_order_of(agent: PartLearner) -> int:
    observation = np.zeros((1, agent.env.modes.observation_width), np.float32)
    observation[0, REMAINING] = agent.problem.horizon
    observation[0, POSITION] = agent.problem.initial_stock
    observation[0, INITIAL] = 1
    return int(agent.actions_for(observation)[0])


def _is_cheaper(rollouts: PairedPlay, rival: int, holder: int) -> bool:
    """Play both first orders, until the winner is clear or as many steps are used as PPO took."""
    agent = rollouts.agent
    step_limit = agent.settling_steps + agent.settings.steps
    extra = np.empty(0)
    while True:
        episodes = rollouts.new_episodes(rollouts.seed_for("settling") + len(extra), FIRST_SHARE)
        orders = np.repeat([[holder], [rival]], episodes.copies, axis=1)
        extra = np.append(extra, rollouts.extra_costs(episodes, np.arange(episodes.copies), orders))
        if abs(extra.mean()) >= _CLEAR * stderr(extra) or agent.settling_steps >= step_limit:
            return bool(extra.mean() < 0)
