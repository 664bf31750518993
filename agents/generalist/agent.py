"""The generalist: one trained network, and the policy that it gives for any one problem."""

import copy
import warnings
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from finalphase.agents.generalist.network import RangePolicy
from finalphase.agents.generalist.training_env import RangeTrainingEnv
from finalphase.agents.isolation import one_thread
from finalphase.agents.learner import Learner
from finalphase.envs import Policy, Problem
from finalphase.envs.columns import POSITION, SHARED, observations_of
from finalphase.envs.policy import modes_of
from finalphase.envs.ranges.problem import SYMBOLS, quantities_of
from finalphase.envs.ranges.simulator import RangeModes
from finalphase.support.arrays import Bools, Floats, Ints


class RangeAgent(Learner):
    """A PPO model for a whole `ProblemRange`. ``score(agent, problem)`` works for any problem of the paper's model."""

    policy_type, env_type = RangePolicy, RangeTrainingEnv
    _modes: RangeModes | None = None

    def for_problem(self, problem: Problem) -> Policy:
        """The agent as a policy for one problem, in that problem's units. It warns outside the range."""
        if not isinstance(problem, Problem):
            raise ValueError(f"the generalist serves one stock point, not a {type(problem).__name__}")
        problem.require_only((), "the generalist was trained on the paper's model, and")
        if outside := self.problem.outside(problem):
            warnings.warn(f"the generalist was not trained this far: {'; '.join(outside)}", stacklevel=2)
        return _OnOneProblem(self, problem)

    def acting_in(self, env: Any) -> Self:
        """This agent, with `predict` giving the actions of ``env``: a range's environment, or an action mode's name."""
        modes = RangeModes(self.problem, action=env) if isinstance(env, str) else modes_of(env)
        if not isinstance(modes, RangeModes):
            raise ValueError("the generalist acts in FinalPhaseRange-v0: elsewhere, use its for_problem(problem)")
        player = copy.copy(self)
        player._modes = modes
        return player

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], None]:
        """Stable-Baselines3's interface. The actions are levels, unless `acting_in` chose another mode."""
        seen, modes = np.asarray(observation, np.float32), self._modes or RangeModes(self.problem)
        if seen.ndim not in (1, 2) or seen.shape[-1:] != modes.observation_space().shape:
            raise ValueError(f"expected observations of FinalPhaseRange-v0, not an array of shape {seen.shape}")
        rows = np.atleast_2d(seen)
        rows = np.hstack([rows[:, :SHARED], rows[:, -len(SYMBOLS) :]])
        position = rows[:, POSITION].astype(np.int64)
        parts = (self if deterministic else self.sampling()).actions_for(rows)
        actions = modes.encode(np.clip(modes.max_level - position, 0, parts), position)
        return (actions if seen.ndim == 2 else np.asarray(actions[0])), None


class _OnOneProblem(Policy):
    def __init__(self, agent: RangeAgent, problem: Problem) -> None:
        super().__init__(problem)
        self._agent, self._quantities, self._deterministic = agent, quantities_of(problem), True

    def sampling(self) -> Self:
        noisy = copy.copy(self)
        noisy._deterministic = False
        return noisy

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        seen = observations_of(np.maximum(remaining, 0) / self.problem.horizon, position, initial, *self._quantities)
        with one_thread(), torch.no_grad():
            batches = torch.from_numpy(seen).split(4_096)
            parts = [self._agent.network.orders_beyond_the_space(batch, self._deterministic) for batch in batches]
        return torch.cat(parts).numpy()
