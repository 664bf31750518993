"""Settling: policy improvement by rollouts, after PPO. It is no part of PPO. `settle` gives the order of its work.

PPO explores with noise, and its gradient is noisy too. So it misses near ties, and a first level below the initial
stock gets no gradient at all. Settling plays an order against one part more and one fewer, on copies of the simulator
that share their future demand (common random numbers). That measures what one part is worth directly.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from finalphase.agents.recipe.part.network import LevelPolicy
from finalphase.agents.recipe.ppo import Learner
from finalphase.envs import Problem
from finalphase.envs.core.observations import INITIAL, POSITION, REMAINING
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints, Observations, standard_error

PartLearner = Learner[Problem, LevelPolicy]
OnStep = Callable[[], object] | None

# The steps of one batch of episodes, as a share of PPO's steps: for later orders, and for the first.
_LATER_SHARE = 0.25
_FIRST_SHARE = 0.05
_LEAST_EPISODES = 64
_MOST_EPISODES = 200_000

_LEARNING_RATE = 2e-3
_BATCH = 4_096
# For each round, the blur in parts that gives a rounded level a gradient. Blur biases the level, so it shrinks.
_BLURS = (0.2, 0.1, 0.05)
# A round makes one update for so many of PPO's steps, up to a limit.
_STEPS_PER_UPDATE = 1_000
_MOST_UPDATES = 150

_CLEAR = 4  # standard errors at which a comparison ends early
_MOST_MOVES = 12  # parts; a first order that is further off needs more training

# Savings that are worth a change, as shares of the cost. Set-up costs and realized rewards make episodes noisier.
_WORTH = 1e-4
_WORTH_WHEN_NOISY = 4e-4
_CUTOFF_MARGINS = 2.0 ** np.arange(-9, -1, 0.5)  # shares of the horizon, before the last moment to order
_LIFT_UPDATES = 600


@dataclass(frozen=True)
class PairedRollouts:
    """An agent that is being settled, and the rollouts that it can play. All count in ``agent.settling_steps``.

    Attributes:
        on_step: called before each step of a batch of episodes, and before each update of the weights.
    """

    agent: PartLearner
    on_step: OnStep = None

    def report(self) -> None:
        """Tell the caller that work goes on. The caller may raise, to stop it."""
        if self.on_step is not None:
            self.on_step()

    def count_step(self, playing: Ints) -> None:
        """Note that these copies are about to take a step."""
        self.report()
        self.agent.settling_steps += len(playing)

    def seed_for(self, purpose: str) -> int:
        """A seed that follows from the agent's own."""
        return derived_seed(self.agent.seed, purpose)

    def new_episodes(self, seed: int, share: float) -> PartSimulator:
        """Episodes that are about to begin, and will take about this share of PPO's steps."""
        agent = self.agent
        episodes = np.clip(share * agent.settings.steps / agent.problem.mean_steps, _LEAST_EPISODES, _MOST_EPISODES)
        assert isinstance(agent.env.modes, Modes)
        simulator = PartSimulator(agent.env.modes, int(episodes))
        simulator.start(seed)
        return simulator

    def episode_costs(self) -> Floats:
        """The agent's cost in each of a fixed set of episodes."""

        def decide(simulator: Simulator, playing: Ints) -> Ints:
            self.count_step(playing)
            return self.agent.actions_for(simulator.observations[playing])

        return play(self.new_episodes(self.seed_for("judging"), _LATER_SHARE), decide)

    def extra_costs(self, episodes: PartSimulator, copies: Ints, orders: Ints) -> Floats:
        """Branch some copies off, place rival orders in the branches, and let the agent play on in each.

        Args:
            episodes: the simulator, which stays as it is.
            copies: those to branch off.
            orders: a row for each rival, with a column for each of those copies.

        Returns:
            For each row but the first, what it cost more than the first.
        """
        rivals = len(orders)
        orders_placed = False

        def decide(simulator: Simulator, playing: Ints) -> Ints:
            nonlocal orders_placed
            self.count_step(playing)
            if orders_placed:
                return self.agent.actions_for(simulator.observations[playing])
            orders_placed = True
            return orders.ravel()

        def still_apart(simulator: Simulator) -> Bools:
            positions = simulator.observations[:, POSITION].reshape(orders.shape)
            return np.tile((positions != positions[0]).any(axis=0), rivals)

        # Rivals with one position have the same expected rewards from there on. Realized rewards also depend on when
        # the open orders arrive, so those episodes are played to their end.
        goes_on = still_apart if episodes.modes.reward == "expected" else None
        branches = episodes.clone(np.tile(copies, rivals))
        costs = play(branches, decide, goes_on).reshape(orders.shape)
        return np.asarray(costs[1:] - costs[0])


def settle(agent: PartLearner, on_step: OnStep = None) -> None:
    """Improve a trained agent from its own rewards alone. The steps are counted in ``agent.settling_steps``.

    ``on_step`` is called before anything changes, and often after that. If it raises, a change that is still on
    trial is undone.
    """
    # Levels are cheap to compare only if two rivals soon reach one position, and cost the same from there on.
    can_move_levels = agent.env.modes.reward == "expected" and not agent.problem.setup_cost
    rollouts = PairedRollouts(agent, on_step)
    rollouts.report()
    if can_move_levels:
        settle_levels(rollouts)
    else:
        settle_cutoff(rollouts, _WORTH_WHEN_NOISY)
    if agent.settings.own_first_order:
        settle_first_order(rollouts)
    if can_move_levels:
        settle_last_orders(rollouts)


@dataclass(frozen=True)
class _CloseCalls:
    """Decisions, with the rounded level of each, and what a level one higher and one lower added to the cost."""

    observations: Tensor
    levels: Tensor
    cost_of_more: Tensor
    cost_of_fewer: Tensor


def settle_levels(rollouts: PairedRollouts) -> None:
    """Measure what each level's neighbours cost and train the actor on that, in a few rounds."""
    with kept_if_cheaper(rollouts):
        for blur in _BLURS:
            calls = _close_calls(rollouts, rollouts.seed_for(f"settling at {blur}"))
            if calls is not None:
                _fit(rollouts, calls, blur)


@contextmanager
def kept_if_cheaper(rollouts: PairedRollouts) -> Iterator[None]:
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


def _close_calls(rollouts: PairedRollouts, seed: int) -> _CloseCalls | None:
    """Play episodes, and branch off at each later decision where a neighbouring level gives another order."""
    agent = rollouts.agent
    episodes = rollouts.new_episodes(seed, _LATER_SHARE)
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


def _fit(rollouts: PairedRollouts, calls: _CloseCalls, blur: float) -> None:
    """Lower the expected extra cost of the actor's levels, as if each were blurred and then rounded."""
    agent = rollouts.agent

    def expected_extra_cost(rows: Tensor) -> Tensor:
        shift = agent.network.get_distribution(calls.observations[rows]).level - calls.levels[rows]
        chance_of_more = torch.sigmoid((shift - 0.5) / blur)
        chance_of_fewer = torch.sigmoid((-shift - 0.5) / blur)
        return (chance_of_more * calls.cost_of_more[rows] + chance_of_fewer * calls.cost_of_fewer[rows]).mean()

    updates = min(_MOST_UPDATES, math.ceil(agent.settings.steps / _STEPS_PER_UPDATE))
    train_actor(rollouts, expected_extra_cost, len(calls.levels), updates, _LEARNING_RATE * blur / _BLURS[0])


def train_actor(
    rollouts: PairedRollouts, loss: Callable[[Tensor], Tensor], rows: int, updates: int, first_rate: float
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


def settle_first_order(rollouts: PairedRollouts) -> None:
    """Try fewer parts, and if that saves nothing, more. Move a part at a time, for as long as that is cheaper."""
    agent = rollouts.agent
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


def _is_cheaper(rollouts: PairedRollouts, rival: int, holder: int) -> bool:
    """Play both first orders, until the winner is clear or as many steps are used as PPO took."""
    agent = rollouts.agent
    step_limit = agent.settling_steps + agent.settings.steps
    extra = np.empty(0)
    while True:
        episodes = rollouts.new_episodes(rollouts.seed_for("settling") + len(extra), _FIRST_SHARE)
        orders = np.repeat([[holder], [rival]], episodes.copies, axis=1)
        extra = np.append(extra, rollouts.extra_costs(episodes, np.arange(episodes.copies), orders))
        if abs(extra.mean()) >= _CLEAR * standard_error(extra, ddof=0) or agent.settling_steps >= step_limit:
            return bool(extra.mean() < 0)


def settle_last_orders(rollouts: PairedRollouts) -> None:
    """Mend an end to the orders that comes too early, and then one that comes too late.

    Moving levels cannot do that. A level far below 0 has no neighbour that orders, so an early end stays. And the last
    moments in which an order can arrive are too few for the actor to tell apart, so a late end stays too.
    """
    decisions, loss = _loss_from_backlogs(rollouts)
    if loss > _WORTH:
        with kept_if_cheaper(rollouts):
            _lift_levels_to_zero(rollouts, decisions)
            settle_levels(rollouts)
            settle_cutoff(rollouts)
    else:
        settle_cutoff(rollouts)


def _loss_from_backlogs(rollouts: PairedRollouts) -> tuple[Observations, float]:
    """The later decisions of some episodes, and the share of the cost that clearing more backlogs would have saved."""
    agent = rollouts.agent
    episodes = rollouts.new_episodes(rollouts.seed_for("backlogs"), _LATER_SHARE)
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


def _lift_levels_to_zero(rollouts: PairedRollouts, decisions: Observations) -> None:
    """Train the actor to give its present levels at these decisions, but none below 0."""
    network = rollouts.agent.network
    observations = torch.from_numpy(decisions)
    with torch.no_grad():
        wanted = network.get_distribution(observations).level.clamp(min=0)

    def distance(rows: Tensor) -> Tensor:
        return smooth_l1_loss(network.get_distribution(observations[rows]).level, wanted[rows])

    train_actor(rollouts, distance, len(decisions), _LIFT_UPDATES, _LEARNING_RATE)


def settle_cutoff(rollouts: PairedRollouts, worth: float = _WORTH) -> None:
    """Stop ordering ever earlier, and keep the best cutoff if it clearly saves the share ``worth`` of the cost."""
    problem = rollouts.agent.problem
    too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
    costs_without = _costs_with_cutoff(rollouts, 0.0)
    best_cutoff = 0.0
    best_saving = worth * abs(costs_without.mean())
    for cutoff in (too_late + problem.horizon * _CUTOFF_MARGINS).tolist():
        savings = costs_without - _costs_with_cutoff(rollouts, cutoff)
        margin = 2 * standard_error(savings, ddof=0)
        sure_saving = savings.mean() - margin
        if sure_saving > best_saving:
            best_cutoff = cutoff
            best_saving = sure_saving
        if savings.mean() + 2 * margin < 0:  # clearly too early, and the rest are earlier still
            break
    rollouts.agent.set_cutoff(best_cutoff)


def _costs_with_cutoff(rollouts: PairedRollouts, cutoff: float) -> Floats:
    agent = rollouts.agent
    own_cutoff = agent.network.cutoff
    agent.set_cutoff(cutoff)
    try:
        return rollouts.episode_costs()
    finally:
        agent.set_cutoff(own_cutoff)
