"""The description of a depot with repair kits, and the frozen problems of that kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from finalphase.envs.core.fields import Fields, check_prices, sized
from finalphase.envs.part.problem import MAX_LEAD_TIME_DEMAND, MAX_TOTAL_DEMAND
from finalphase.support.checks import FieldError, whole

MAX_KITS = 10
MAX_ON_ORDER = 1_000

_POSITIVE = ("lead_time", "horizon", "initial_price", "late_price", "holding_cost", "backorder_cost")
_NOT_NEGATIVE = ("kit_holding_cost", "second_visit_cost", "transfer_cost")


@dataclass(frozen=True, kw_only=True)
class KitProblem(Fields):
    """A depot, and repairers who each carry the part in their kit or do not.

    A call to a repairer who carries the part uses it up. Any other call costs a second visit and takes a part from
    the depot, where it waits if there is none. Use any one unit of time and any one of money.

    Attributes:
        demand_rates: the rate of Poisson calls to each of 1 to 10 repairers.
        lead_time: the mean of each later part's own exponential delivery time. The first order is there at time 0.
        horizon: the length of the final phase.
        initial_price: the price of a part at time 0.
        late_price: the price of a part after time 0, paid when it is ordered.
        holding_cost: per part at the depot and unit of time.
        backorder_cost: per waiting call and unit of time.
        disposal_cost: per part left at the horizon, at the depot or in a kit; negative for recycling revenue.
        kit_holding_cost: per part in a kit and unit of time.
        second_visit_cost: per call to a repairer who does not carry the part.
        transfer_cost: per part moved into or out of a kit.
        max_on_order: later orders are cut so that at most this many parts are open.
    """

    env_id: ClassVar[str] = "FinalPhaseKits-v0"

    demand_rates: Sequence[float] = (2.0, 1.0, 0.6, 0.4)
    lead_time: float = 0.25
    horizon: float = 10.0
    initial_price: float = 1.0
    late_price: float = 2.0
    holding_cost: float = 0.2
    backorder_cost: float = 20.0
    disposal_cost: float = 0.0
    kit_holding_cost: float = 0.5
    second_visit_cost: float = 3.0
    transfer_cost: float = 0.5
    max_on_order: int = 15

    def __post_init__(self) -> None:
        clean: dict[str, object] = {"demand_rates": _checked_rates(self.demand_rates)}
        for name in _POSITIVE:
            clean[name] = sized(name, getattr(self, name), above=0)
        for name in _NOT_NEGATIVE:
            clean[name] = sized(name, getattr(self, name), at_least=0)
        clean["disposal_cost"] = sized("disposal_cost", self.disposal_cost)
        clean["max_on_order"] = whole("max_on_order", self.max_on_order, at_most=MAX_ON_ORDER)
        vars(self).update(clean)  # although the dataclass is frozen
        for name, limit in (("horizon", MAX_TOTAL_DEMAND), ("lead_time", MAX_LEAD_TIME_DEMAND)):
            size = self.total_rate * getattr(self, name)
            if size > limit:
                raise FieldError("demand_rates", f"add up, times {name}, to {size:,.10g}, past the limit of {limit:,}")
        check_prices(self.initial_price, self.late_price, self.disposal_cost, self.idle_part_cost)

    @property
    def kits(self) -> int:
        """The number of repairers."""
        return len(self.demand_rates)

    @property
    def total_rate(self) -> float:
        """The rate of calls to all repairers."""
        return sum(self.demand_rates)

    @property
    def total_demand(self) -> float:
        """The expected number of calls."""
        return self.total_rate * self.horizon

    @property
    def mean_steps(self) -> float:
        """About the most decisions that a sensible episode has: one for each call, and one for each delivery."""
        return 1 + 2 * self.total_demand

    @property
    def idle_part_cost(self) -> float:
        """The cost of a part that is bought at time 0 and stays at the depot."""
        return self.initial_price + self.holding_cost * self.horizon + self.disposal_cost


def _checked_rates(value: object) -> tuple[float, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise FieldError("demand_rates", f"must be a list with a rate for each repairer, not {value!r}")
    if not 1 <= len(value) <= MAX_KITS:
        raise FieldError("demand_rates", f"gives {len(value) or 'no'} kits, but there must be 1 to {MAX_KITS}")
    rates = tuple(sized("demand_rates", rate) for rate in value)
    if min(rates) < 0:
        raise FieldError("demand_rates", f"has a negative rate, {min(rates):g}, for kit {rates.index(min(rates)) + 1}")
    if not any(rates):
        raise FieldError("demand_rates", "is all zero: at least one rate must be above 0")
    return rates


# The frozen problems with kits.
KIT_SUITE: Mapping[str, KitProblem] = MappingProxyType(
    {
        "two-kits": KitProblem(demand_rates=[3, 1], horizon=3, second_visit_cost=2, kit_holding_cost=1),
        "four-kits": KitProblem(),
        "dear-transfers": KitProblem(
            lead_time=1, horizon=3, late_price=4, disposal_cost=1, second_visit_cost=4, transfer_cost=2.5
        ),
        "eight-kits": KitProblem(
            demand_rates=[0.5] * 8,
            lead_time=0.5,
            horizon=3,
            late_price=4,
            disposal_cost=1,
            second_visit_cost=4,
            kit_holding_cost=0.3,
            transfer_cost=1.5,
        ),
    }
)
