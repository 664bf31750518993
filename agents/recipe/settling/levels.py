"""Moving the order-up-to levels after time 0 towards their cheaper neighbours."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from finalphase.agents.recipe.settling.paired_play import LATER_SHARE, OnStep, PairedPlay, PartLearner
from finalphase.envs.core.observations import INITIAL
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Ints

LEARNING_RATE = 2e-3
_BATCH = 4_096
# For each round, the blur in parts that gives a rounded level a gradient. Blur biases the level, so it shrinks.
_BLURS = (0.2, 0.1, 0.05)
# A round makes one update for so many of PPO's steps, up to a limit.
_STEPS_PER_UPDATE = 1_000
_MOST_UPDATES = 150


@dataclass(frozen=True)
class _CloseCalls:
    """Decisions, with the rounded level of each, and what a level one higher and one lower added to the cost."""

    observations: Tensor
    levels: Tensor
    cost_of_more: Tensor
    cost_of_fewer: Tensor


def settle_levels(agent: PartLearner, on_step: OnStep = None) -> None:
    """Measure what each level's neighbours cost and train the actor on that, in a few rounds."""
    rollouts = PairedPlay(agent, on_step)
    with kept_if_cheaper(rollouts):
        for blur in _BLURS:
            calls = _close_calls(rollouts, rollouts.seed_for(f"settling at {blur}"))
            if calls is not None:
                _fit(rollouts, calls, blur)


@contextmanager
def kept_if_cheaper(rollouts: PairedPlay) -> Iterator[None]:
    """Undo the changes to the actor and the cutoff, unless they are finished and play cheaper on the same episodes."""
    agent = rollouts.agent
    weights_before = copy.deepcopy(agent.network.actor.state_dict())
    cutoff_before = agent.network.cutoff
    cost_before = rollouts.episode_costs().mean()
    is_cheaper = False
    try:
        yield
        is_cheaper = rollouts.episode_costs().mean() < cost_before
    finally:
        if not is_cheaper:
            agent.network.actor.load_state_dict(weights_before)
            agent.set_cutoff(cutoff_before)


def _close_calls(rollouts: PairedPlay, seed: int) -> _CloseCalls | None:
    """Play episodes, and branch off at each later decision where a neighbouring level gives another order."""
    agent = rollouts.agent
    episodes = rollouts.new_episodes(seed, LATER_SHARE)
    observations = []
    levels = []
    extra_costs = []

    def decide(_: Simulator, playing: Ints) -> Ints:
        rollouts.count_step(playing)
        seen = episodes.observations[playing]
        with torch.no_grad():
            chosen = agent.network.get_distribution(torch.from_numpy(seen))
        own, more, fewer = (replace(chosen, level=chosen.level + shift).get_actions(True) for shift in (0, 1, -1))
        orders = np.stack([own, more, fewer])
        close = (more != fewer).numpy() & (seen[:, INITIAL] == 0)
        if close.any():
            observations.append(seen[close])
            levels.append(chosen.level.round().numpy()[close])
            extra_costs.append(rollouts.extra_costs(episodes, playing[close], orders[:, close]) / agent.env.scale)
        return own.numpy()

    play(episodes, decide)
    if not observations:
        return None
    cost_of_more, cost_of_fewer = torch.from_numpy(np.concatenate(extra_costs, axis=1)).float()
    return _CloseCalls(
        observations=torch.from_numpy(np.concatenate(observations)),
        levels=torch.from_numpy(np.concatenate(levels)),
        cost_of_more=cost_of_more,
        cost_of_fewer=cost_of_fewer,
    )


def _fit(rollouts: PairedPlay, calls: _CloseCalls, blur: float) -> None:
    """Lower the expected extra cost of the actor's levels, as if each were blurred and then rounded."""
    agent = rollouts.agent

    def expected_extra_cost(rows: Tensor) -> Tensor:
        shift = agent.network.get_distribution(calls.observations[rows]).level - calls.levels[rows]
        chance_of_more = torch.sigmoid((shift - 0.5) / blur)
        chance_of_fewer = torch.sigmoid((-shift - 0.5) / blur)
        return (chance_of_more * calls.cost_of_more[rows] + chance_of_fewer * calls.cost_of_fewer[rows]).mean()

    updates = min(_MOST_UPDATES, math.ceil(agent.settings.steps / _STEPS_PER_UPDATE))
    train_actor(rollouts, expected_extra_cost, len(calls.levels), updates, LEARNING_RATE * blur / _BLURS[0])


def train_actor(
    rollouts: PairedPlay, loss: Callable[[Tensor], Tensor], rows: int, updates: int, first_rate: float
) -> None:
    """Train the actor on a loss of random batches of row numbers, with a learning rate that falls to 0."""
    optimiser = torch.optim.Adam(rollouts.agent.network.actor.parameters())
    generator = np.random.default_rng(rollouts.seed_for("settling batches"))
    for update in range(updates):
        rollouts.report()
        batch = torch.from_numpy(generator.integers(rows, size=min(_BATCH, rows)))
        optimiser.param_groups[0]["lr"] = first_rate * (1 - update / updates)
        optimiser.zero_grad()
        loss(batch).backward()
        optimiser.step()
