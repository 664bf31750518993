"""Playing a trained agent against itself, on copies of the simulator that share their future demand."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from finalphase.agents.recipe.part.network import LevelPolicy
from finalphase.agents.recipe.ppo import Learner
from finalphase.envs import Problem
from finalphase.envs.core.observations import POSITION
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Bools, Floats, Ints, standard_error

PartLearner = Learner[Problem, LevelPolicy]
OnStep = Callable[[], object] | None

# The steps of one batch of episodes, as a share of PPO's steps: for later orders, and for the first.
LATER_SHARE = 0.25
FIRST_SHARE = 0.05
_LEAST_EPISODES = 64
_MOST_EPISODES = 200_000


@dataclass(frozen=True)
class PairedPlay:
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

        return play(self.new_episodes(self.seed_for("judging"), LATER_SHARE), decide)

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
        branches = episodes.branch(np.tile(copies, rivals))
        costs = play(branches, decide, goes_on).reshape(orders.shape)
        return np.asarray(costs[1:] - costs[0])


def stderr(samples: Floats) -> float:
    """The standard error of their mean. Samples are large here, so it takes no correction for their number."""
    return standard_error(samples, ddof=0)
