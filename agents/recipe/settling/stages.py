"""Settling a trained agent's orders, by playing each against one part more and one fewer on the same demands.

PPO explores with noise, and its gradient is noisy too. So it misses near ties, and a first level below the initial
stock gets no gradient at all. Paired play measures what one part is worth directly, and without exploration.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from finalphase.agents.recipe.settling.paired_play import (
    FIRST_SHARE,
    LATER_SHARE,
    episode_costs,
    extra_costs,
    started,
    stderr,
)
from finalphase.envs.core.columns import INITIAL, POSITION, REMAINING
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.core.streams import derived_seed
from finalphase.support.arrays import Floats, Ints, Observations

if TYPE_CHECKING:
    from finalphase.agents.recipe.part.agent import Agent

_CLEAR = 4  # standard errors at which a comparison of first orders ends early
_MOST_MOVES = 12  # parts; a first order that is further off needs more training
# For each round, the blur in parts that gives a rounded level a gradient. Blur biases the level, so it shrinks.
_BLURS = (0.2, 0.1, 0.05)
_MOST_UPDATES, _STEPS_PER_UPDATE, _BATCH, _LEARNING_RATE = 150, 1_000, 4_096, 2e-3
_CUTOFF_MARGINS = 2.0 ** np.arange(-9, -1, 0.5)  # shares of the horizon
# Savings that are worth a change, as shares of the cost. Set-up costs and realized rewards make episodes noisier.
_WORTH, _WORTH_WHEN_NOISY = 1e-4, 4e-4
_LIFT_UPDATES = 600


class _CloseCalls(NamedTuple):
    """Decisions, with the rounded level of each, and what a level one higher and one lower added to the cost."""

    observations: Observations
    levels: Observations
    cost_of_more: Floats
    cost_of_fewer: Floats


def settle(agent: Agent) -> None:
    """Improve a trained agent from its own rewards alone. The steps are counted in ``agent.settling_steps``."""
    # Levels are cheap to compare only if two rivals soon reach one position, and cost the same from there on.
    by_levels = agent.env.modes.reward == "expected" and not agent.problem.setup_cost
    if by_levels:
        _settle_levels(agent)
    else:
        _settle_cutoff(agent, _WORTH_WHEN_NOISY)
    if agent.settings.own_first_order:
        settle_first_order(agent)
    if by_levels:
        settle_last_orders(agent)


def settle_last_orders(agent: Agent) -> None:
    """Mend an end to the orders that comes too early, and then one that comes too late.

    Moving levels does neither. A level far below 0 has no neighbour that orders, and the last moments in which an
    order can arrive are too few for the actor to tell apart.
    """
    seen, loss = _loss_from_backlogs(agent)
    if loss > _WORTH:
        with _kept_if_cheaper(agent):
            _lift_to_zero(agent, seen)
            _settle_levels(agent)
            _settle_cutoff(agent)
    else:
        _settle_cutoff(agent)


@contextmanager
def _kept_if_cheaper(agent: Agent) -> Iterator[None]:
    actor, cutoff = agent.network.actor, agent.network.cutoff
    weights, cost_before = copy.deepcopy(actor.state_dict()), episode_costs(agent).mean()
    yield
    if episode_costs(agent).mean() >= cost_before:
        actor.load_state_dict(weights)
        agent.set_cutoff(cutoff)


def _loss_from_backlogs(agent: Agent) -> tuple[Observations, float]:
    """The later decisions of some episodes, and the share of the cost that clearing more backlogs would have saved."""
    start, decisions, savings = started(agent, derived_seed(agent.seed, "backlogs"), LATER_SHARE), [], [0.0]

    def decide(_: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        seen = start.observations[playing]
        orders, backlog = agent.actions_for(seen), -seen[:, POSITION].astype(np.int64)
        later = (seen[:, INITIAL] == 0) & (seen[:, REMAINING] > agent.problem.lead_time)
        decisions.append(seen[later])
        if (left := later & (backlog > 0) & (orders == 0)).any():
            extra = extra_costs(agent, start, playing[left], np.stack([orders[left], backlog[left]]))
            savings.append(np.maximum(-extra, 0).sum())
        return orders

    cost = play(start, decide).sum()
    return np.concatenate(decisions), float(sum(savings) / abs(cost)) if cost else 0.0


def _lift_to_zero(agent: Agent, seen: Observations) -> None:
    """Train the actor to give its present levels at these decisions, but none below 0."""
    observations = torch.from_numpy(seen)
    with torch.no_grad():
        wanted = agent.network.get_distribution(observations).level.clamp(min=0)

    def distance(rows: Tensor) -> Tensor:
        return smooth_l1_loss(agent.network.get_distribution(observations[rows]).level, wanted[rows])

    _descend(agent, distance, len(seen), _LIFT_UPDATES, _LEARNING_RATE)


def _settle_levels(agent: Agent) -> None:
    """Move the actor's later levels towards their cheaper neighbours, and keep the result if it plays cheaper."""
    with _kept_if_cheaper(agent):
        for blur in _BLURS:
            if calls := _close_calls(agent, derived_seed(agent.seed, f"settling at {blur}")):
                _fit(agent, _CloseCalls._make(map(np.concatenate, zip(*calls, strict=True))), blur)


def _close_calls(agent: Agent, seed: int) -> list[_CloseCalls]:
    """Play episodes, and branch off at each later decision where a neighbouring level gives another order."""
    start, calls = started(agent, seed, LATER_SHARE), []

    def decide(_: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        seen = start.observations[playing]
        with torch.no_grad():
            chosen = agent.network.get_distribution(torch.from_numpy(seen))
        orders = np.stack([replace(chosen, level=chosen.level + shift).get_actions(True) for shift in (0, 1, -1)])
        close = (orders[1] != orders[2]) & (seen[:, INITIAL] == 0)
        if close.any():
            more, fewer = extra_costs(agent, start, playing[close], orders[:, close]) / agent.env.scale
            calls.append(_CloseCalls(seen[close], chosen.level.round().numpy()[close], more, fewer))
        return np.asarray(orders[0])

    play(start, decide)
    return calls


def _fit(agent: Agent, calls: _CloseCalls, blur: float) -> None:
    """Lower the expected extra cost of the actor's levels, as if each were blurred and then rounded."""
    observations, levels, cost_of_more, cost_of_fewer = (torch.from_numpy(column).float() for column in calls)

    def expected_extra_cost(rows: Tensor) -> Tensor:
        shift = agent.network.get_distribution(observations[rows]).level - levels[rows]
        chance_of_more, chance_of_fewer = torch.sigmoid((shift - 0.5) / blur), torch.sigmoid((-shift - 0.5) / blur)
        return (chance_of_more * cost_of_more[rows] + chance_of_fewer * cost_of_fewer[rows]).mean()

    updates = min(_MOST_UPDATES, math.ceil(agent.settings.steps / _STEPS_PER_UPDATE))
    _descend(agent, expected_extra_cost, len(levels), updates, _LEARNING_RATE * blur / _BLURS[0])


def _descend(agent: Agent, loss: Callable[[Tensor], Tensor], rows: int, updates: int, first_rate: float) -> None:
    """Train the actor on a loss of random batches of rows, with a rate that falls to 0."""
    optimiser = torch.optim.Adam(agent.network.actor.parameters())
    generator = np.random.default_rng(derived_seed(agent.seed, "settling batches"))
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = first_rate * (1 - update / updates)
        optimiser.zero_grad()
        loss(torch.from_numpy(generator.integers(rows, size=min(_BATCH, rows)))).backward()
        optimiser.step()


def _settle_cutoff(agent: Agent, worth: float = _WORTH) -> None:
    """Stop ordering ever earlier, and keep the best cutoff if it clearly saves a share of the cost that matters."""
    problem = agent.problem
    too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
    agent.set_cutoff(0.0)
    plain = episode_costs(agent)
    best_cutoff, best_saving = 0.0, worth * abs(plain.mean())
    for cutoff in (too_late + problem.horizon * _CUTOFF_MARGINS).tolist():
        agent.set_cutoff(cutoff)
        savings = plain - episode_costs(agent)
        doubt = 2 * stderr(savings)
        if savings.mean() - doubt > best_saving:
            best_cutoff, best_saving = cutoff, savings.mean() - doubt
        if savings.mean() + 2 * doubt < 0:
            break
    agent.set_cutoff(best_cutoff)


def settle_first_order(agent: Agent) -> None:
    """Move the first order a part at a time, for as long as that is cheaper."""
    problem = agent.problem
    start = order = agent.order(problem.horizon, problem.initial_stock, True)
    least = int(problem.initial_setup_cost > 0)  # then another output decides whether to order at all
    for direction in (-1, 1):
        while min(order, order + direction) >= least and abs(order - start) < _MOST_MOVES:
            if not _is_cheaper(agent, order + direction, order):
                break
            order += direction
        if order != start:
            agent.network.set_first_level(problem.initial_stock + order)
            return


def _is_cheaper(agent: Agent, rival: int, holder: int) -> bool:
    """Play both first orders, until the winner is clear or as many steps are used as training took."""
    extra, limit = np.empty(0), agent.settling_steps + agent.settings.steps
    while True:
        start = started(agent, derived_seed(agent.seed, "settling") + len(extra), FIRST_SHARE)
        orders = np.repeat([[holder], [rival]], start.copies, axis=1)
        extra = np.append(extra, extra_costs(agent, start, np.arange(start.copies), orders))
        if abs(extra.mean()) >= _CLEAR * stderr(extra) or agent.settling_steps >= limit:
            return bool(extra.mean() < 0)
