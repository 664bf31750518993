"""What pricing needs to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from finalphase.envs.core.modes import BaseModes
from finalphase.scoring.pricing.switching import OrderFunction
from finalphase.scoring.result import Service
from finalphase.support.arrays import Bools, Floats, Ints


class Decisions(Protocol):
    """What every model notes of each decision, in order of episode and then of time."""

    @property
    def time(self) -> Floats:
        """When it was made."""

    @property
    def initial(self) -> Bools:
        """Whether it was its episode's first."""

    @property
    def position(self) -> Ints:
        """The position that it met."""

    @property
    def ordered(self) -> Ints:
        """The parts that it bought."""


class Losses(NamedTuple):
    """For each decision, in money of time 0."""

    of_order: Floats  # the regret of its order
    of_kits: Floats  # the regret of what else it did
    best_order: Ints
    least_cost: Floats  # of the best action and all that follows, as the model's value function counts it

    @property
    def total(self) -> Floats:
        """Each decision's whole regret."""
        return self.of_order + self.of_kits


class Pricer(ABC):
    """One model's part in a score."""

    regret_parts: tuple[str, ...] = ("first_order", "over_ordering", "under_ordering")

    @abstractmethod
    def why_no_regret(self, problem: Any) -> str | None:
        """Why the problem has no optimal values, if it has none."""

    @abstractmethod
    def exact(self, order: OrderFunction | None, why_not: str | None, problem: Any) -> Service:
        """The exact figures of a policy, or a `NotExactError`. ``why_not`` says why ``order`` is None."""

    @abstractmethod
    def service(self, steps: Any) -> tuple[Ints, Ints]:
        """For each step, the parts that were handed over at once, and those left in stock."""

    @abstractmethod
    def log_chance_of_no_demand(self, problem: Any) -> float:
        """The logarithm of the chance of an episode without demand."""

    @abstractmethod
    def decisions(self, steps: Any) -> Decisions:
        """The state that each step's decision met, and what it did."""

    @abstractmethod
    def losses(self, problem: Any, decisions: Any) -> Losses:
        """The regret of each decision: its cost and the optimal value after it, less the same for the best action."""

    @abstractmethod
    def fixed_costs(self, modes: BaseModes, problem: Any, decisions: Any) -> Floats:
        """What the rewards from each decision on hold besides ``least_cost``."""

    @abstractmethod
    def action_regrets(self, modes: BaseModes, problem: Any, decisions: Any) -> Floats:
        """For each decision, the regret of each discrete action."""


def within(decisions: Decisions) -> Callable[[float, float], Ints]:
    """A function that finds the decisions after the first, from one time up to, not including, another."""
    later = np.flatnonzero(~decisions.initial)
    ranks = later[np.argsort(decisions.time[later], kind="stable")]
    times = decisions.time[ranks]
    return lambda start, end: ranks[slice(*np.searchsorted(times, [start, end]))]
