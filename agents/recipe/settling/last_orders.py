"""Finding when to stop ordering.

Moving levels cannot do that. A level far below 0 has no neighbour that orders, so an end that comes too early stays.
And the last moments in which an order can arrive are too few for the actor to tell apart, so a late end stays too.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from finalphase.agents.recipe.settling.levels import LEARNING_RATE, kept_if_cheaper, settle_levels, train_actor
from finalphase.agents.recipe.settling.paired_play import LATER_SHARE, OnStep, PairedPlay, PartLearner, stderr
from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Floats, Ints, Observations

# Savings that are worth a change, as shares of the cost. Set-up costs and realized rewards make episodes noisier.
_WORTH = 1e-4
WORTH_WHEN_NOISY = 4e-4
_CUTOFF_MARGINS = 2.0 ** np.arange(-9, -1, 0.5)  # shares of the horizon, before the last moment to order
_LIFT_UPDATES = 600


def settle_last_orders(agent: PartLearner, on_step: OnStep = None) -> None:
    """Mend an end to the orders that comes too early, and then one that comes too late."""
    rollouts = PairedPlay(agent, on_step)
    decisions, loss = _loss_from_backlogs(rollouts)
    if loss > _WORTH:
        with kept_if_cheaper(rollouts):
            _lift_levels_to_zero(rollouts, decisions)
            settle_levels(agent, on_step)
            settle_cutoff(agent, on_step)
    else:
        settle_cutoff(agent, on_step)


def _loss_from_backlogs(rollouts: PairedPlay) -> tuple[Observations, float]:
    """The later decisions of some episodes, and the share of the cost that clearing more backlogs would have saved."""
    agent = rollouts.agent
    episodes = rollouts.new_episodes(rollouts.seed_for("backlogs"), LATER_SHARE)
    decisions = []
    savings = []

    def decide(_: Simulator, playing: Ints) -> Ints:
        rollouts.count_step(playing)
        seen = episodes.observations[playing]
        orders = agent.actions_for(seen)
        later = (seen[:, INITIAL] == 0) & (seen[:, REMAINING] > agent.problem.lead_time)
        decisions.append(seen[later])

        backlog = -seen[:, POSITION].astype(np.int64)
        left_waiting = later & (backlog > 0) & (orders == 0)
        if left_waiting.any():
            rivals = np.stack([orders[left_waiting], backlog[left_waiting]])
            extra = rollouts.extra_costs(episodes, playing[left_waiting], rivals)
            savings.append(np.maximum(-extra, 0).sum())
        return orders

    cost = play(episodes, decide).sum()
    share_lost = float(sum(savings) / abs(cost)) if cost else 0.0
    return np.concatenate(decisions), share_lost


def _lift_levels_to_zero(rollouts: PairedPlay, decisions: Observations) -> None:
    """Train the actor to give its present levels at these decisions, but none below 0."""
    network = rollouts.agent.network
    observations = torch.from_numpy(decisions)
    with torch.no_grad():
        wanted = network.get_distribution(observations).level.clamp(min=0)

    def distance(rows: Tensor) -> Tensor:
        return smooth_l1_loss(network.get_distribution(observations[rows]).level, wanted[rows])

    train_actor(rollouts, distance, len(decisions), _LIFT_UPDATES, LEARNING_RATE)


def settle_cutoff(agent: PartLearner, on_step: OnStep = None, worth: float = _WORTH) -> None:
    """Stop ordering ever earlier, and keep the best cutoff if it clearly saves the share ``worth`` of the cost."""
    rollouts = PairedPlay(agent, on_step)
    problem = agent.problem
    too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
    costs_without = _costs_with_cutoff(rollouts, 0.0)
    best_cutoff = 0.0
    best_saving = worth * abs(costs_without.mean())
    for cutoff in (too_late + problem.horizon * _CUTOFF_MARGINS).tolist():
        savings = costs_without - _costs_with_cutoff(rollouts, cutoff)
        doubt = 2 * stderr(savings)
        sure_saving = savings.mean() - doubt
        if sure_saving > best_saving:
            best_cutoff = cutoff
            best_saving = sure_saving
        if savings.mean() + 2 * doubt < 0:  # clearly too early, and the rest are earlier still
            break
    agent.set_cutoff(best_cutoff)


def _costs_with_cutoff(rollouts: PairedPlay, cutoff: float) -> Floats:
    agent = rollouts.agent
    own_cutoff = agent.network.cutoff
    agent.set_cutoff(cutoff)
    try:
        return rollouts.episode_costs()
    finally:
        agent.set_cutoff(own_cutoff)
