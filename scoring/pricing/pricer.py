"""What pricing needs to know of a model."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from finalphase.envs.core.base_modes import BaseModes
from finalphase.scoring.pricing.exact import NotExactError, OrderFunction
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


ItsProblem = TypeVar("ItsProblem")
ItsSteps = TypeVar("ItsSteps")
ItsDecisions = TypeVar("ItsDecisions", bound=Decisions)


class Pricer(ABC, Generic[ItsProblem, ItsSteps, ItsDecisions]):
    """One model's part in a score. Its steps are the outcomes in a journal, as a named tuple of columns."""

    regret_parts: tuple[str, ...] = ("first_order", "over_ordering", "under_ordering")

    @abstractmethod
    def why_no_regret(self, problem: ItsProblem) -> str | None:
        """Why the problem has no optimal values, if it has none."""

    @abstractmethod
    def why_not_exact(self, problem: ItsProblem) -> str | None:
        """Why no policy has an exact score on the problem, if none has."""

    def exact(self, order: OrderFunction, problem: ItsProblem) -> Service:
        """The exact figures of a policy, or a `NotExactError` if it is past the method's limits."""
        raise NotExactError(self.why_not_exact(problem))

    @abstractmethod
    def surprise_cost(self, problem: ItsProblem) -> float:
        """About what one unexpected turn of demand can cost a policy that is not prepared for it."""

    @abstractmethod
    def service(self, steps: ItsSteps) -> tuple[Ints, Ints]:
        """For each step, the parts that were handed over at once, and those left in stock."""

    @abstractmethod
    def log_chance_of_no_demand(self, problem: ItsProblem) -> float:
        """The logarithm of the chance of an episode without demand."""

    @abstractmethod
    def decisions(self, steps: ItsSteps) -> ItsDecisions:
        """The state that each step's decision met, and what it did."""

    @abstractmethod
    def losses(self, problem: ItsProblem, decisions: ItsDecisions) -> Losses:
        """The regret of each decision: its cost and the optimal value after it, less the same for the best action."""

    @abstractmethod
    def fixed_costs(self, modes: BaseModes, problem: ItsProblem, decisions: ItsDecisions) -> Floats:
        """What the rewards from each decision on hold besides ``least_cost``."""

    @abstractmethod
    def action_regrets(self, modes: BaseModes, problem: ItsProblem, decisions: ItsDecisions) -> Floats:
        """For each decision, the regret of each discrete action."""


AnyPricer: TypeAlias = Pricer[Any, Any, Any]


class Timeline:
    """The decisions after the first, in order of time."""

    def __init__(self, decisions: Decisions) -> None:
        later = np.flatnonzero(~decisions.initial)
        self._rows = later[np.argsort(decisions.time[later])]
        self._times = decisions.time[self._rows]

    def rows_between(self, start: float, end: float) -> Ints:
        """Those from one time up to, not including, another."""
        first, last = np.searchsorted(self._times, [start, end])
        return self._rows[first:last]
