"""Settling a trained agent's orders, by playing each against one part more and one fewer on the same demands.

PPO explores with noise, and its gradient is noisy too. So it misses near ties, and a first level below the initial
stock gets no gradient at all. Paired play measures what one part is worth directly, and without exploration.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import torch

from finalphase.envs.columns import INITIAL, POSITION
from finalphase.envs.modes import Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.playing import play
from finalphase.envs.simulator import Simulator
from finalphase.envs.streams import derived_seed
from finalphase.support.arrays import Bools, Floats, Ints, Observations

if TYPE_CHECKING:
    from finalphase.agents.agent import Agent

# The steps of one batch of episodes, as a share of the training steps: for later orders, and for the first.
_LATER_SHARE, _FIRST_SHARE = 0.25, 0.05
_LEAST_EPISODES, _MOST_EPISODES = 64, 200_000
_CLEAR = 4  # standard errors at which a comparison of first orders ends early
_MOST_MOVES = 12  # parts; a first order that is further off needs more training
# For each round, the blur in parts that gives a rounded level a gradient. Blur biases the level, so it shrinks.
_BLURS = (0.2, 0.1, 0.05)
_MOST_UPDATES, _STEPS_PER_UPDATE, _BATCH, _LEARNING_RATE = 150, 1_000, 4_096, 2e-3
_CUTOFF_MARGINS = 2.0 ** np.arange(-9, -1, 0.5)  # shares of the horizon
_WORTH_A_CUTOFF = 4e-4  # a share of the cost


class _CloseCalls(NamedTuple):
    """Decisions, with the rounded level of each, and what a level one higher and one lower added to the cost."""

    observations: Observations
    levels: Observations
    cost_of_more: Floats
    cost_of_fewer: Floats


def settle(agent: Agent) -> None:
    """Improve a trained agent from its own rewards alone. The steps are counted in ``agent.settling_steps``."""
    # Levels are cheap to compare only if two rivals soon reach one position, and cost the same from there on.
    if agent.env.modes.reward == "expected" and not agent.problem.setup_cost:
        _settle_levels(agent)
    else:
        _settle_cutoff(agent)
    if agent.settings.own_first_order:
        settle_first_order(agent)


def _settle_levels(agent: Agent) -> None:
    """Move the actor's later levels towards their cheaper neighbours, and keep the result if it plays cheaper."""
    actor = agent.network.actor
    weights, cost_before = copy.deepcopy(actor.state_dict()), _episode_costs(agent).mean()
    for blur in _BLURS:
        if calls := _close_calls(agent, derived_seed(agent.seed, f"settling at {blur}")):
            _fit(agent, _CloseCalls._make(map(np.concatenate, zip(*calls, strict=True))), blur)
    if _episode_costs(agent).mean() >= cost_before:
        actor.load_state_dict(weights)


def _close_calls(agent: Agent, seed: int) -> list[_CloseCalls]:
    """Play episodes, and branch off at each later decision where a neighbouring level gives another order."""
    start, calls = _started(agent, seed, _LATER_SHARE), []

    def decide(_: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        seen = start.observations[playing]
        with torch.no_grad():
            chosen = agent.network.get_distribution(torch.from_numpy(seen))
        orders = np.stack([replace(chosen, level=chosen.level + shift).get_actions(True) for shift in (0, 1, -1)])
        close = (orders[1] != orders[2]) & (seen[:, INITIAL] == 0)
        if close.any():
            more, fewer = _extra_costs(agent, start, playing[close], orders[:, close]) / agent.env.scale
            calls.append(_CloseCalls(seen[close], chosen.level.round().numpy()[close], more, fewer))
        return np.asarray(orders[0])

    play(start, decide)
    return calls


def _fit(agent: Agent, calls: _CloseCalls, blur: float) -> None:
    """Lower the expected extra cost of the actor's levels, as if each were blurred and then rounded."""
    observations, levels, cost_of_more, cost_of_fewer = (torch.from_numpy(column).float() for column in calls)
    optimiser = torch.optim.Adam(agent.network.actor.parameters())
    generator = np.random.default_rng(derived_seed(agent.seed, "settling batches"))
    updates = min(_MOST_UPDATES, math.ceil(agent.settings.steps / _STEPS_PER_UPDATE))
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * blur / _BLURS[0] * (1 - update / updates)
        rows = torch.from_numpy(generator.integers(len(levels), size=min(_BATCH, len(levels))))
        shift = agent.network.get_distribution(observations[rows]).level - levels[rows]
        chance_of_more, chance_of_fewer = torch.sigmoid((shift - 0.5) / blur), torch.sigmoid((-shift - 0.5) / blur)
        optimiser.zero_grad()
        (chance_of_more * cost_of_more[rows] + chance_of_fewer * cost_of_fewer[rows]).mean().backward()
        optimiser.step()


def _settle_cutoff(agent: Agent) -> None:
    """Stop ordering ever earlier, and keep the best cutoff if it clearly saves a share of the cost that matters."""
    problem = agent.problem
    too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
    agent.set_cutoff(0.0)
    plain = _episode_costs(agent)
    best_cutoff, best_saving = 0.0, _WORTH_A_CUTOFF * abs(plain.mean())
    for cutoff in (too_late + problem.horizon * _CUTOFF_MARGINS).tolist():
        agent.set_cutoff(cutoff)
        savings = plain - _episode_costs(agent)
        doubt = 2 * _stderr(savings)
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
        start = _started(agent, derived_seed(agent.seed, "settling") + len(extra), _FIRST_SHARE)
        orders = np.repeat([[holder], [rival]], start.copies, axis=1)
        extra = np.append(extra, _extra_costs(agent, start, np.arange(start.copies), orders))
        if abs(extra.mean()) >= _CLEAR * _stderr(extra) or agent.settling_steps >= limit:
            return bool(extra.mean() < 0)


def _extra_costs(agent: Agent, start: PartSimulator, copies: Ints, orders: Ints) -> Floats:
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


def _episode_costs(agent: Agent) -> Floats:
    """The agent's cost in each of a fixed set of episodes."""

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        agent.settling_steps += len(playing)
        return agent.actions_for(simulator.observations[playing])

    return play(_started(agent, derived_seed(agent.seed, "judging"), _LATER_SHARE), decide)


def _started(agent: Agent, seed: int, share: float) -> PartSimulator:
    episodes = np.clip(share * agent.settings.steps / agent.problem.mean_steps, _LEAST_EPISODES, _MOST_EPISODES)
    simulator = PartSimulator(cast(Modes, agent.env.modes), int(episodes))
    simulator.start(seed)
    return simulator


def _stderr(samples: Floats) -> float:
    return float(samples.std() / math.sqrt(len(samples)))
