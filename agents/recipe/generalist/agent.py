"""The generalist: one trained network, and the policy that it gives for any one problem."""

import copy
import warnings
from functools import partial
from typing import Self

import numpy as np

from finalphase.agents.recipe.generalist.network import RangePolicy
from finalphase.agents.recipe.generalist.training_env import RangeTrainingEnv
from finalphase.agents.recipe.ppo import Learner, in_batches
from finalphase.agents.recipe.settings import Settings
from finalphase.envs import Policy, Problem, ProblemRange
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.observations import POSITION, SHARED, observations_of
from finalphase.envs.ranges.problem import SYMBOLS, quantities_of
from finalphase.envs.ranges.simulator import RangeModes
from finalphase.support.arrays import Bools, Floats, Ints


class RangeAgent(Learner[ProblemRange, RangePolicy], BasePolicy):
    """A PPO model for a whole `ProblemRange`. ``score(agent, problem)`` works for any problem of the paper's model."""

    policy_type = RangePolicy
    env_type = RangeTrainingEnv
    _modes: RangeModes

    def __init__(self, problem: ProblemRange, settings: Settings, seed: int) -> None:
        BasePolicy.__init__(self, RangeModes(ProblemRange.expect(problem, "RangeAgent")))
        Learner.__init__(self, problem, settings, seed)

    def for_problem(self, problem: Problem) -> Policy:
        """The agent as a policy for one problem, in that problem's units. It warns outside the range."""
        Problem.expect(problem, "the generalist")
        problem.require_only((), "the generalist was trained on the paper's model, and")
        outside = self.problem.outside(problem)
        if outside:
            warnings.warn(f"the generalist was not trained this far: {'; '.join(outside)}", stacklevel=2)
        return _OnOneProblem(self, problem)

    def act(self, observations: Floats) -> Ints:
        """The parts to order for each row of observations."""
        of_problem = observations[:, -len(SYMBOLS) :]
        orders = self.actions_for(np.hstack([observations[:, :SHARED], of_problem], dtype=np.float32))
        room = self._modes.max_level - observations[:, POSITION].astype(np.int64)
        return np.asarray(np.clip(room, 0, orders))

    def _check_observations(self, observations: Floats) -> None:
        if observations.shape[1] != self._modes.observation_width:
            raise ValueError(f"expected observations of FinalPhaseRange-v0, not of length {observations.shape[1]}")

    def _check_modes(self, modes: BaseModes) -> None:
        if not isinstance(modes, RangeModes):
            raise ValueError("the generalist acts in FinalPhaseRange-v0: elsewhere, use its for_problem(problem)")


class _OnOneProblem(Policy):
    """Puts one problem's states into the range's units, and asks the generalist."""

    def __init__(self, agent: RangeAgent, problem: Problem) -> None:
        super().__init__(problem)
        self._agent = agent
        self._quantities = quantities_of(problem)
        self._deterministic = True

    def sampling(self) -> Self:
        noisy = copy.copy(self)
        noisy._deterministic = False
        return noisy

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        share_left = np.maximum(remaining, 0) / self.problem.horizon
        observations = observations_of(share_left, position, initial, *self._quantities)
        orders_of = partial(self._agent.network.orders_beyond_the_space, deterministic=self._deterministic)
        return in_batches(orders_of, observations)
