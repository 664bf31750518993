"""A range of problems of the paper's model, its spaces and its test problems."""

import csv
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from itertools import product
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import REMAINING
from finalphase.envs.core.fields import Fields, sized
from finalphase.envs.part.modes import Modes, highest_useful_level
from finalphase.envs.part.problem import Problem
from finalphase.support.arrays import Floats
from finalphase.support.checks import FieldError, one_of, whole

SYMBOLS = {
    "demand_rate": "λP",
    "lead_time": "L/P",
    "late_price": "c",
    "holding_cost": "hP",
    "backorder_ratio": "p/h",
    "disposal_cost": "d",
}
LOGARITHMIC = (True, True, False, True, True, False)  # which of those are drawn log-uniformly

Bounds = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class ProblemRange(Fields):
    """Problems of the paper's model, with the horizon as the unit of time and the initial price as that of money.

    Any problem of that model is one of these in other units. Each field is ``(low, high)``, or one number to fix it.

    Attributes:
        demand_rate: λP, the expected demand over the horizon; log-uniform.
        lead_time: L/P, the lead time as a share of the horizon; log-uniform.
        late_price: c, in initial prices; uniform.
        holding_cost: hP, the cost of holding a part for the whole horizon; log-uniform.
        backorder_ratio: p/h, the backorder cost over the holding cost; log-uniform.
        disposal_cost: d, in initial prices; uniform.

    Example:
        ```python
        slow_movers = ProblemRange(demand_rate=(1, 10))
        problems = slow_movers.sample(5, seed=0)
        ```
    """

    env_id: ClassVar[str] = "FinalPhaseRange-v0"

    demand_rate: Bounds = (1.0, 200.0)
    lead_time: Bounds = (0.005, 0.4)
    late_price: Bounds = (1.0, 5.0)
    holding_cost: Bounds = (0.1, 6.0)
    backorder_ratio: Bounds = (10.0, 500.0)
    disposal_cost: Bounds = (-0.5, 2.0)

    def __post_init__(self) -> None:
        for name, logarithmic in zip(SYMBOLS, LOGARITHMIC, strict=True):
            vars(self)[name] = _checked_bounds(name, getattr(self, name), logarithmic)  # although it is frozen
        self._corners()

    def _corners(self) -> list[Problem]:
        """The extreme problems. If these are valid, so is every problem between them."""
        edges = {name: list(getattr(self, name)) for name in SYMBOLS}
        if self.lead_time[0] < 1 <= self.lead_time[1]:  # recycling pays best if parts only just arrive
            edges["lead_time"].append(1 - 1e-9)
        corners = []
        for corner in product(*edges.values()):
            try:
                corners.append(problem_with(corner))
            except FieldError as error:
                where = ", ".join(f"{name} {value:g}" for name, value in zip(SYMBOLS, corner, strict=True))
                raise FieldError(error.field, f"{error.reason}; the range admits that at {where}") from None
        return corners

    @cached_property
    def largest(self) -> Problem:
        """The problem of the range that needs the widest spaces."""
        return max(self._corners(), key=lambda problem: (problem.total_demand, highest_useful_level(problem)))

    @property
    def bounds(self) -> Floats:
        """A row of (low, high) for each quantity."""
        return np.array([getattr(self, name) for name in SYMBOLS])

    def sample(self, count: int, seed: int = 0) -> list[Problem]:
        """Draw problems. They are unrelated to those that an environment draws from the same seed."""
        shares = np.random.default_rng(whole("seed", seed)).random((whole("count", count), len(SYMBOLS)))
        lows, highs = self.bounds.T.tolist()
        return [problem_with(list(map(between, lows, highs, LOGARITHMIC, row))) for row in shares.tolist()]

    def outside(self, problem: Problem) -> list[str]:
        """In words, each quantity of the problem that lies outside this range."""
        found = []
        for symbol, value, (low, high) in zip(SYMBOLS.values(), quantities_of(problem), self.bounds, strict=True):
            if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
                found.append(f"{symbol} is {value:.4g}, outside {low:g} to {high:g}")
        return found


def between(low: float, high: float, logarithmic: bool, share: float) -> float:
    """The value that this share of draws stays below."""
    if logarithmic and low < high:
        return low * math.pow(high / low, share)
    return low + share * (high - low)


def problem_with(quantities: Sequence[float]) -> Problem:
    """The problem with these six quantities, a horizon of 1 and an initial price of 1."""
    demand_rate, lead_time, late_price, holding_cost, backorder_ratio, disposal_cost = quantities
    return Problem(
        horizon=1,
        demand_rate=demand_rate,
        lead_time=lead_time,
        late_price=late_price,
        holding_cost=holding_cost,
        backorder_cost=backorder_ratio * holding_cost,
        disposal_cost=disposal_cost,
    )


def quantities_of(problem: Problem) -> list[float]:
    """The six quantities of a problem of the paper's model, in any units."""
    Problem.expect(problem, "a range of problems").require_only((), "a range of problems")
    horizon = problem.horizon
    price = problem.initial_price
    return [
        problem.total_demand,
        problem.lead_time / horizon,
        problem.late_price / price,
        problem.holding_cost * horizon / price,
        problem.backorder_cost / problem.holding_cost,
        problem.disposal_cost / price,
    ]


def _checked_bounds(name: str, value: ArrayLike, logarithmic: bool) -> Bounds:
    is_list = isinstance(value, list | tuple) or np.ndim(value) == 1
    pair = list(value) if is_list and isinstance(value, Iterable) else [value, value]
    if len(pair) != 2:
        raise FieldError(name, f"must be a number or (low, high), not {value!r}")
    low, high = (sized(name, edge) for edge in pair)
    if low > high:
        raise FieldError(name, f"must be (low, high), but {low:g} is above {high:g}")
    may_be_zero = name == "lead_time" and low == high
    if logarithmic and low <= 0 and not may_be_zero:
        raise FieldError(name, f"is drawn log-uniformly, so it must be above 0, not {low:g}")
    return low, high


@dataclass(frozen=True)
class RangeModes(Modes):
    """The modes of a `ProblemRange`. The six quantities of the episode's problem end the observation."""

    takes_dials = False
    problem: ProblemRange

    @property
    def largest(self) -> Problem:
        """The problem that the spaces must have room for."""
        return self.problem.largest

    def problem_with(self, quantities: Sequence[float]) -> Problem:
        """The problem of an episode, with a horizon and an initial price of 1."""
        *six, initial_stock = quantities
        return problem_with(six).replace(initial_stock=initial_stock)

    def remaining_in(self, observations: Floats, problem: Problem) -> Floats:
        """The remaining time, in the unit of ``problem``. Here the unit is the horizon."""
        return observations[:, REMAINING] * problem.horizon

    def constants_of(self, problem: Problem) -> list[float]:
        """The columns that end every observation of this problem."""
        return quantities_of(problem)

    def _bounds(self) -> list[tuple[float, float]]:
        bounds = super()._bounds()
        for low, high in self.problem.bounds.tolist():
            if low == high:  # Gymnasium's checker objects to a bound of no width
                high += max(abs(high), 1)
            bounds.append((low, high))
        return bounds


# The frozen test problems of the default range. No agent is tuned on them.

TEST_SETS = ("inside", "outside")
_TEST_SEED = 2_002


@cache
def frozen_problems(name: str = "inside") -> tuple[Problem, ...]:
    """The 200 problems ``"inside"`` the default range, or the 50 up to threefold ``"outside"`` it in one quantity.

    Args:
        name: ``"inside"`` or ``"outside"``.
    """
    one_of("the test set", name, TEST_SETS)
    lines = files(__package__).joinpath("frozen.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["set"] == name]
    return tuple(problem_with([float(row[quantity]) for quantity in SYMBOLS]) for row in rows)


def held_out_problems(problem_range: ProblemRange, name: str) -> list[Problem]:
    """A test set of any range. The default range's are the frozen ones."""
    frozen = frozen_problems(name)
    if problem_range == ProblemRange():
        return list(frozen)
    if name == "inside":
        return problem_range.sample(len(frozen), _TEST_SEED)
    candidates = frozen_problems("inside") + frozen
    outside = [problem for problem in candidates if problem_range.outside(problem)]
    return outside[: len(frozen)]
