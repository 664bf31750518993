"""The base of every policy that this project ships, and how a policy finds the modes of an environment."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import POSITION, SHARED, BaseModes
from finalphase.envs.core.simulator import Simulator
from finalphase.support.arrays import Floats, Ints


class BasePolicy(ABC):
    """A policy of any model. It thinks in quantities, and `predict` turns those into the actions of an environment."""

    def __init__(self, modes: BaseModes) -> None:
        self.problem = modes.problem
        self._modes = modes

    @abstractmethod
    def act(self, observations: Floats) -> Ints:
        """The quantity action for each row of observations."""

    def _check_observations(self, observations: Floats) -> None:  # noqa: B027
        """Refuse rows that this policy cannot read. A rule for one part reads columns that every observation has."""

    def _check_modes(self, modes: BaseModes) -> None:
        """Refuse an environment that this policy cannot act in."""
        if not isinstance(modes, type(self._modes)):
            raise ValueError(f"{type(self).__name__} is no policy for a {type(modes.problem).__name__}")

    def for_problem(self, problem: Any) -> "BasePolicy":
        """The policy to play on this problem."""
        if getattr(problem, "env_id", None) != self.problem.env_id:
            raise ValueError(f"{type(self).__name__} is no policy for a {type(problem).__name__}")
        return self

    def decide(self, simulator: Simulator, playing: Ints) -> Ints:
        """The actions of these copies, in a simulator with quantity actions."""
        return self.act(simulator.observations[playing].astype(np.float64))

    def sampling(self) -> Self | None:
        """This policy with its exploration noise, or None if it has none."""
        return None

    def acting_in(self, env: object) -> Self:
        """This policy, with `predict` giving the actions of ``env``: an environment, or an action mode's name."""
        modes = replace(self._modes, action=env) if isinstance(env, str) else modes_of(env)
        self._check_modes(modes)
        player = copy.copy(self)
        player._modes = modes
        return player

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """Stable-Baselines3's interface. The actions are in the default mode, unless `acting_in` chose another."""
        seen = np.asarray(observation, np.float64)
        if seen.ndim not in (1, 2) or seen.shape[-1] < SHARED:
            raise ValueError(f"expected observations of a finalphase environment, not an array of shape {seen.shape}")
        rows = np.atleast_2d(seen)
        self._check_observations(rows)
        policy = self if deterministic else self.sampling() or self
        orders = policy.act(rows)
        actions = self._modes.encode(orders, rows[:, POSITION].astype(np.int64))
        if seen.ndim == 1:
            actions = np.asarray(actions[0])
        return actions, None


def modes_of(env: Any) -> BaseModes:
    """The problem and modes of a finalphase environment: single, vector or Stable-Baselines3, wrapped or not."""
    try:
        found = _modes_of_copies(env.unwrapped)
    except AttributeError:
        found = []
    if not found or not isinstance(found[0], BaseModes):
        raise ValueError(f"expected a finalphase environment, not {env!r}")
    if any(modes != found[0] for modes in found):
        raise ValueError("the copies of this vector environment differ in their problem or modes")
    return found[0]


def _modes_of_copies(base: Any) -> list[object]:
    """``base`` is one of our environments, or a vector environment of Gymnasium or Stable-Baselines3."""
    if hasattr(base, "modes"):
        return [base.modes]
    if "processes" in vars(base) and base.closed:
        if not hasattr(base, "env_fns"):
            raise ValueError(
                "this environment was closed, and its subprocesses with it: leave it open until it is scored"
            )
        return [base.env_fns[0]().unwrapped.modes]
    # Asking a subprocess for an attribute that it lacks would kill it.
    if hasattr(base, "has_attr") and not base.has_attr("modes"):
        return []
    return list(base.get_attr("modes"))
