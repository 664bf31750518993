"""Settling: policy improvement by rollouts, after PPO. It is no part of PPO. `Settling.run` gives its steps.

PPO explores with noise, and its gradient is noisy too. So it misses near ties, and a first level below the initial
stock gets no gradient at all. Settling plays an order against one part more and one fewer, on copies of the simulator
that share their future demand (common random numbers). That measures what one part is worth directly.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from finalphase.agents.recipe.part.network import LevelPolicy
from finalphase.agents.recipe.ppo import Learner
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING
from finalphase.envs.core.simulator import Simulator, play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints, Observations, standard_error

# Some decisions: their observations, their rounded levels, and what a level one higher and one lower added to the cost.
_CloseCalls = tuple[np.ndarray, ...]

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


class Settling:
    """Improves a trained agent from its own rewards alone. All that it plays counts in ``agent.settling_steps``.

    Args:
        agent: the agent, which is changed.
        on_step: called before anything changes, before each step of a batch of episodes, and before each update of
            the weights. If it raises, a change that is still on trial is undone.
    """

    def __init__(self, agent: Learner[Problem, LevelPolicy], on_step: Callable[[], object] | None = None) -> None:
        self._agent = agent
        self._problem = agent.problem
        self._network = agent.network
        self._report = on_step or (lambda: None)

    def run(self) -> None:
        """Settle all that can be settled on this problem."""
        # Levels are cheap to compare only if two rivals soon reach one position, and cost the same from there on.
        can_move_levels = self._agent.env.modes.reward == "expected" and not self._problem.setup_cost
        self._report()
        if can_move_levels:
            self.settle_levels()
        else:
            self.settle_cutoff(_WORTH_WHEN_NOISY)
        if self._agent.settings.own_first_order:
            self.settle_first_order()
        if can_move_levels:
            self.settle_last_orders()

    def settle_levels(self) -> None:
        """Measure what each level's neighbours cost and train the actor on that, in a few rounds."""
        with self._kept_if_cheaper():
            for blur in _BLURS:
                calls = self._close_calls(self._new_episodes(f"settling at {blur}"))
                if calls:
                    self._fit(calls, blur)

    def _close_calls(self, episodes: PartSimulator) -> list[_CloseCalls]:
        """Play the episodes, and branch off at each later decision where a neighbouring level gives another order."""
        calls = []

        def decide(_: Simulator, playing: Ints) -> Ints:
            seen = self._next_step(episodes, playing)
            with torch.no_grad():
                chosen = self._network.get_distribution(torch.from_numpy(seen))
            own, more, fewer = (replace(chosen, level=chosen.level + shift).get_actions(True) for shift in (0, 1, -1))
            orders = np.stack([own, more, fewer])
            close = (more != fewer).numpy() & (seen[:, INITIAL] == 0)
            if close.any():
                extra_costs = self._extra_costs(episodes, playing[close], orders[:, close]) / self._agent.env.scale
                calls.append((seen[close], chosen.level.round().numpy()[close], *extra_costs))
            return own.numpy()

        play(episodes, decide)
        return calls

    def _fit(self, calls: list[_CloseCalls], blur: float) -> None:
        """Lower the expected extra cost of the actor's levels, as if each were blurred and then rounded."""
        columns = [torch.from_numpy(np.concatenate(column)).float() for column in zip(*calls, strict=True)]
        observations, levels, cost_of_more, cost_of_fewer = columns

        def expected_extra_cost(rows: Tensor) -> Tensor:
            shift = self._network.get_distribution(observations[rows]).level - levels[rows]
            chance_of_more = torch.sigmoid((shift - 0.5) / blur)
            chance_of_fewer = torch.sigmoid((-shift - 0.5) / blur)
            return (chance_of_more * cost_of_more[rows] + chance_of_fewer * cost_of_fewer[rows]).mean()

        updates = min(_MOST_UPDATES, math.ceil(self._agent.settings.steps / _STEPS_PER_UPDATE))
        self._train_actor(expected_extra_cost, len(levels), updates, _LEARNING_RATE * blur / _BLURS[0])

    def settle_first_order(self) -> None:
        """Try fewer parts, and if that saves nothing, more. Move a part at a time, for as long as that is cheaper."""
        # With a set-up cost at time 0, another output decides whether to order at all.
        least = 1 if self._problem.initial_setup_cost else 0
        first_observation = self._new_episodes("settling", share=0).observations[:1]
        start = int(self._agent.actions_for(first_observation)[0])
        if start < least:
            return
        for direction in (-1, 1):
            order = start
            for _ in range(_MOST_MOVES):
                rival = order + direction
                if rival < least or not self._is_cheaper(rival, order):
                    break
                order = rival
            if order != start:
                self._network.set_first_level(self._problem.initial_stock + order)
                return

    def _is_cheaper(self, rival: int, holder: int) -> bool:
        """Play both first orders, until the winner is clear or as many steps are used as PPO took."""
        agent = self._agent
        step_limit = agent.settling_steps + agent.settings.steps
        extra = np.empty(0)
        while True:
            episodes = self._new_episodes("settling", _FIRST_SHARE, played=len(extra))
            orders = np.repeat([[holder], [rival]], episodes.copies, axis=1)
            extra = np.append(extra, self._extra_costs(episodes, np.arange(episodes.copies), orders))
            if abs(extra.mean()) >= _CLEAR * standard_error(extra, ddof=0) or agent.settling_steps >= step_limit:
                return bool(extra.mean() < 0)

    def settle_last_orders(self) -> None:
        """Mend an end to the orders that comes too early, and then one that comes too late.

        Moving levels cannot do that. A level far below 0 has no neighbour that orders, so an early end stays. And the
        last moments in which an order can arrive are too few for the actor to tell apart, so a late end stays too.
        """
        decisions, loss = self._loss_from_backlogs(self._new_episodes("backlogs"))
        if loss > _WORTH:
            with self._kept_if_cheaper():
                self._lift_levels_to_zero(torch.from_numpy(decisions))
                self.settle_levels()
                self.settle_cutoff()
        else:
            self.settle_cutoff()

    def _loss_from_backlogs(self, episodes: PartSimulator) -> tuple[Observations, float]:
        """The episodes' later decisions, and the share of the cost that clearing more backlogs would have saved."""
        decisions = []
        savings = []

        def decide(_: Simulator, playing: Ints) -> Ints:
            seen = self._next_step(episodes, playing)
            orders = self._agent.actions_for(seen)
            later = (seen[:, INITIAL] == 0) & (seen[:, REMAINING] > self._problem.lead_time)
            decisions.append(seen[later])

            backlog = -seen[:, POSITION].astype(np.int64)
            left_waiting = later & (backlog > 0) & (orders == 0)
            if left_waiting.any():
                rivals = np.stack([orders[left_waiting], backlog[left_waiting]])
                extra = self._extra_costs(episodes, playing[left_waiting], rivals)
                savings.append(np.maximum(-extra, 0).sum())
            return orders

        cost = play(episodes, decide).sum()
        share_lost = float(sum(savings) / abs(cost)) if cost else 0.0
        return np.concatenate(decisions), share_lost

    def _lift_levels_to_zero(self, observations: Tensor) -> None:
        """Train the actor to give its present levels at these decisions, but none below 0."""
        with torch.no_grad():
            wanted = self._network.get_distribution(observations).level.clamp(min=0)

        def distance(rows: Tensor) -> Tensor:
            return smooth_l1_loss(self._network.get_distribution(observations[rows]).level, wanted[rows])

        self._train_actor(distance, len(observations), _LIFT_UPDATES, _LEARNING_RATE)

    def settle_cutoff(self, worth: float = _WORTH) -> None:
        """Stop ordering ever earlier, and keep the best cutoff if it clearly saves the share ``worth`` of the cost."""
        problem = self._problem
        too_late = 0.0 if problem.has_random_lead_time else problem.lead_time
        costs_without = self._costs_with_cutoff(0.0)
        best_cutoff = 0.0
        best_saving = worth * abs(costs_without.mean())
        for cutoff in (too_late + problem.horizon * _CUTOFF_MARGINS).tolist():
            savings = costs_without - self._costs_with_cutoff(cutoff)
            margin = 2 * standard_error(savings, ddof=0)
            sure_saving = savings.mean() - margin
            if sure_saving > best_saving:
                best_cutoff = cutoff
                best_saving = sure_saving
            if savings.mean() + 2 * margin < 0:  # clearly too early, and the rest are earlier still
                break
        self._agent.set_cutoff(best_cutoff)

    def _costs_with_cutoff(self, cutoff: float) -> Floats:
        own_cutoff = self._network.cutoff
        self._agent.set_cutoff(cutoff)
        try:
            return self._episode_costs()
        finally:
            self._agent.set_cutoff(own_cutoff)

    # The rest serves all of those steps.

    @contextmanager
    def _kept_if_cheaper(self) -> Iterator[None]:
        """Undo changes to the actor and the cutoff, unless they are finished and play cheaper on the same episodes."""
        weights_before = copy.deepcopy(self._network.actor.state_dict())
        cutoff_before = self._network.cutoff
        cost_before = self._episode_costs().mean()
        is_cheaper = False
        try:
            yield
            is_cheaper = self._episode_costs().mean() < cost_before
        finally:
            if not is_cheaper:
                self._network.actor.load_state_dict(weights_before)
                self._agent.set_cutoff(cutoff_before)

    def _train_actor(self, loss: Callable[[Tensor], Tensor], rows: int, updates: int, first_rate: float) -> None:
        """Train the actor on a loss of random batches of row numbers, with a learning rate that falls to 0."""
        optimiser = torch.optim.Adam(self._network.actor.parameters())
        generator = np.random.default_rng(derived_seed(self._agent.seed, "settling batches"))
        for update in range(updates):
            self._report()
            batch = torch.from_numpy(generator.integers(rows, size=min(_BATCH, rows)))
            optimiser.param_groups[0]["lr"] = first_rate * (1 - update / updates)
            optimiser.zero_grad()
            loss(batch).backward()
            optimiser.step()

    def _new_episodes(self, purpose: str, share: float = _LATER_SHARE, played: int = 0) -> PartSimulator:
        """The episodes for a purpose, after those already ``played``. They take about this share of PPO's steps."""
        agent = self._agent
        episodes = np.clip(share * agent.settings.steps / agent.problem.mean_steps, _LEAST_EPISODES, _MOST_EPISODES)
        assert isinstance(agent.env.modes, Modes)
        simulator = PartSimulator(agent.env.modes, int(episodes))
        simulator.start(derived_seed(agent.seed, purpose) + played)
        return simulator

    def _next_step(self, simulator: Simulator, playing: Ints) -> Observations:
        """Report and count the step that these copies are about to take. Returns what they see."""
        self._report()
        self._agent.settling_steps += len(playing)
        return simulator.observations[playing]

    def _own_orders(self, simulator: Simulator, playing: Ints) -> Ints:
        return self._agent.actions_for(self._next_step(simulator, playing))

    def _episode_costs(self) -> Floats:
        """The agent's cost in each of a fixed set of episodes."""
        return play(self._new_episodes("judging"), self._own_orders)

    def _extra_costs(self, episodes: PartSimulator, copies: Ints, orders: Ints) -> Floats:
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
            if orders_placed:
                return self._own_orders(simulator, playing)
            self._next_step(simulator, playing)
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
