"""The description of one final-phase inventory problem, and the frozen problems of that kind."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammainc

from finalphase.envs.core.fields import Fields, check_prices, sized
from finalphase.envs.demand.sizes import Sizes, checked_size
from finalphase.support.checks import FieldError, whole

MAX_TOTAL_DEMAND = 100_000
MAX_LEAD_TIME_DEMAND = 10_000
MAX_INITIAL_STOCK = 1_000_000
MAX_PROFILE_PIECES = 1_000
MAX_REVIEWS = 10_000
MAX_DISCOUNTING = 100
MAX_LEAD_TIME_CV = 10
MAX_DEMAND_RATE_CV = 10

Profile = tuple[tuple[float, float], ...]

_POSITIVE = ("horizon", "initial_price", "late_price", "holding_cost", "backorder_cost")
_NOT_NEGATIVE = ("lead_time", "setup_cost", "initial_setup_cost", "discount_rate", "lead_time_cv", "demand_rate_cv")
PAPER_FIELDS = ("demand_rate", "lead_time", *_POSITIVE, "disposal_cost", "initial_stock")
ALL_ZERO = "is all zero before the horizon: at least one rate must be above 0"
PROFILE = "demand profile"


@dataclass(frozen=True, kw_only=True)
class Problem(Fields):
    """A spare part in its final phase (Teunter and Klein Haneveld 2002, section 3).

    The defaults are the paper's basic case. Use any one unit of time and any one of money.

    Attributes:
        demand_rate: λ, the rate at which customers come, or ``(start time, rate)`` pairs.
        lead_time: L, the time from an order to its delivery. An order not there before the horizon is lost.
        horizon: P, the length of the final phase.
        initial_price: the price of a part at time 0; 1 in the paper.
        late_price: c, the price of a part after time 0.
        holding_cost: h, per part on hand and unit of time.
        backorder_cost: p, per waiting demand and unit of time.
        disposal_cost: d, per part left at the horizon; negative for recycling revenue.
        initial_stock: parts on hand and already paid for.
        setup_cost: per order after time 0.
        initial_setup_cost: for an order at time 0.
        discount_rate: r; a cost at time t weighs exp(-rt).
        review_interval: adds a decision at each of its multiples.
        lead_time_cv: above 0, lead times are independent gamma with mean L and this coefficient of variation.
        demand_rate_cv: above 0, each episode multiplies the rate by a hidden gamma factor with mean 1 and this
            coefficient of variation (standard deviation / mean).
        demand_size: the parts that one customer takes. A number is the mean of a geometric law on 1, 2, ...;
            ``(size, chance)`` pairs give any other law.
    """

    env_id: ClassVar[str] = "FinalPhase-v0"

    demand_rate: float | Sequence[tuple[float, float]] = 4.0
    lead_time: float = 0.25
    horizon: float = 10.0
    initial_price: float = 1.0
    late_price: float = 2.0
    holding_cost: float = 0.2
    backorder_cost: float = 20.0
    disposal_cost: float = 0.0
    initial_stock: int = 0
    setup_cost: float = 0.0
    initial_setup_cost: float = 0.0
    discount_rate: float = 0.0
    review_interval: float | None = None
    lead_time_cv: float = 0.0
    demand_rate_cv: float = 0.0
    demand_size: float | Sequence[tuple[int, float]] = 1.0

    def __post_init__(self) -> None:
        clean: dict[str, object] = {"demand_rate": _checked_demand_rate(self.demand_rate)}
        for name in _POSITIVE:
            clean[name] = sized(name, getattr(self, name), above=0)
        for name in _NOT_NEGATIVE:
            clean[name] = sized(name, getattr(self, name), at_least=0)
        clean["disposal_cost"] = sized("disposal_cost", self.disposal_cost)
        clean["initial_stock"] = whole("initial_stock", self.initial_stock, at_most=MAX_INITIAL_STOCK)
        if self.review_interval is not None:
            clean["review_interval"] = sized("review_interval", self.review_interval, above=0)
        clean["demand_size"] = checked_size(self.demand_size)
        vars(self).update(clean)  # although the dataclass is frozen
        self._check_limits()
        check_prices(self.initial_price, self.late_price, self.disposal_cost, self.idle_part_cost)

    def to_dict(self) -> dict[str, Any]:
        """The fields, as JSON would hold them. ``demand_rate_cv`` and ``demand_size`` are left out if unused."""
        unused = {"demand_rate_cv", "demand_size"} - self.extensions
        return {name: value for name, value in super().to_dict().items() if name not in unused}

    @property
    def profile(self) -> Profile:
        """The ``(start time, rate)`` pairs that begin before the horizon."""
        if isinstance(self.demand_rate, int | float):
            return ((0.0, self.demand_rate),)
        return tuple(piece for piece in self.demand_rate if piece[0] < self.horizon)

    @property
    def total_demand(self) -> float:
        """The expected number of customers over the horizon."""
        ends = [start for start, _ in self.profile[1:]] + [self.horizon]
        return sum(rate * (end - start) for (start, rate), end in zip(self.profile, ends, strict=True))

    @property
    def has_batches(self) -> bool:
        """Whether a customer may take more than one part."""
        return self.demand_size != 1

    @property
    def sizes(self) -> Sizes:
        """The law of the parts that one customer takes."""
        return Sizes.of(checked_size(self.demand_size))

    @property
    def mean_size(self) -> float:
        """The mean number of parts that one customer takes."""
        return self.demand_size if isinstance(self.demand_size, float) else self.sizes.mean

    @property
    def mean_rate(self) -> float:
        """The demand rate, averaged over the horizon."""
        return self.demand_rate if isinstance(self.demand_rate, float) else self.total_demand / self.horizon

    @property
    def peak_rate(self) -> float:
        """The highest demand rate."""
        return max(rate for _, rate in self.profile)

    @property
    def review_count(self) -> int:
        """How many reviews fall strictly between time 0 and the horizon."""
        if self.review_interval is None:
            return 0
        # The margin keeps 3 × 0.1 from counting as a review before a horizon of 0.3.
        return math.ceil(self.horizon / self.review_interval * (1 - 1e-12)) - 1

    @property
    def mean_steps(self) -> float:
        """The expected number of decisions in an episode."""
        return 1 + self.total_demand + self.review_count

    @property
    def has_random_lead_time(self) -> bool:
        """Whether lead times vary, in which case no optimum is known."""
        return self.lead_time_cv > 0 and self.lead_time > 0

    @property
    def extensions(self) -> frozenset[str]:
        """All that goes beyond the paper's model. A new field counts as soon as it leaves its default."""
        further_fields = [field for field in fields(self) if field.name not in PAPER_FIELDS]
        used = {field.name for field in further_fields if getattr(self, field.name) != field.default}
        if len(self.profile) > 1:
            used.add(PROFILE)
        if not self.review_count:
            used.discard("review_interval")
        if not self.has_random_lead_time:
            used.discard("lead_time_cv")
        return frozenset(used)

    @property
    def is_paper_model(self) -> bool:
        """Whether no extension is in use, so that the closed form holds."""
        return not self.extensions

    @property
    def idle_part_cost(self) -> float:
        """The expected cost of a part that is bought at time 0 and never used."""
        if self.has_random_lead_time:
            chance_to_arrive, time_held = self._idle_part_with_random_lead_time()
        else:
            chance_to_arrive, time_held = self._idle_part_with_fixed_lead_time()
        disposal = self.disposal_cost * chance_to_arrive * math.exp(-self.discount_rate * self.horizon)
        return self.initial_price + self.holding_cost * time_held + disposal

    def _idle_part_with_fixed_lead_time(self) -> tuple[float, float]:
        """The chance that it arrives before the horizon, and the discounted time for which it is held."""
        rate = self.discount_rate
        time_held = max(self.horizon - self.lead_time, 0.0)
        if rate:
            time_held = -math.exp(-rate * self.lead_time) * math.expm1(-rate * time_held) / rate
        return float(self.lead_time < self.horizon), time_held

    def _idle_part_with_random_lead_time(self) -> tuple[float, float]:
        """The same as expectations over a gamma lead time."""
        rate = self.discount_rate
        end = self.horizon
        shape = self.lead_time_cv**-2
        scale = self.lead_time * self.lead_time_cv**2
        arrives = float(gammainc(shape, end / scale))
        if rate * end <= 1e-6:  # discounting changes nothing, and dividing by its rate would lose digits
            return arrives, end * arrives - self.lead_time * float(gammainc(shape + 1, end / scale))
        discount_at_arrival = math.exp(-shape * math.log1p(rate * scale)) * gammainc(shape, end * (1 / scale + rate))
        return arrives, float(discount_at_arrival - arrives * math.exp(-rate * end)) / rate

    def scaled_demand(self, factor: float) -> Self:
        """A copy with the rate, or each rate of the profile, multiplied by ``factor``."""
        if isinstance(self.demand_rate, int | float):
            return self.replace(demand_rate=self.demand_rate * factor)
        return self.replace(demand_rate=[(start, rate * factor) for start, rate in self.demand_rate])

    def require_fixed_lead_time(self, what: str, instead: str) -> None:
        """Refuse ``what`` if lead times are random."""
        if self.has_random_lead_time:
            raise ValueError(f"{what} needs a fixed lead time, but lead_time_cv is {self.lead_time_cv:g}: {instead}")

    def require_only(self, supported: Collection[str], what: str) -> None:
        """Refuse ``what`` if the problem has an extension that is not among those supported."""
        unsupported = sorted(self.extensions.difference(supported))
        if unsupported:
            raise ValueError(f"{what} does not support {' or '.join(unsupported)}")

    def _check_limits(self) -> None:
        total = self.total_demand
        if total == 0:
            raise FieldError("demand_rate", ALL_ZERO)
        parts = total * self.mean_size
        lead_time_parts = self.peak_rate * self.lead_time * self.mean_size
        for name, what, size, limit in (
            ("demand_rate", "× horizon, the expected demand,", total, MAX_TOTAL_DEMAND),
            ("demand_rate", "× lead_time", self.peak_rate * self.lead_time, MAX_LEAD_TIME_DEMAND),
            ("demand_size", "× the expected customers", parts, MAX_TOTAL_DEMAND),
            ("demand_size", "× the customers in a lead time", lead_time_parts, MAX_LEAD_TIME_DEMAND),
            ("review_interval", "is too short: the number of reviews", self.review_count, MAX_REVIEWS),
            ("discount_rate", "× horizon", self.discount_rate * self.horizon, MAX_DISCOUNTING),
            ("lead_time_cv", "(standard deviation / mean)", self.lead_time_cv, MAX_LEAD_TIME_CV),
            ("demand_rate_cv", "(standard deviation / mean)", self.demand_rate_cv, MAX_DEMAND_RATE_CV),
            ("demand_rate_cv", "squared × the expected demand", self.demand_rate_cv**2 * parts, MAX_TOTAL_DEMAND),
        ):
            if size > limit:
                raise FieldError(name, f"{what} is {size:,.10g}, past the limit of {limit:,}")


FIELDS = Problem.field_names()


def _checked_demand_rate(value: object) -> float | Profile:
    """The field in its one stored form: a number, or a tuple of pairs."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return sized("demand_rate", value, above=0)
    if len(value) > MAX_PROFILE_PIECES:
        raise FieldError("demand_rate", f"has {len(value):,} pieces, past the limit of {MAX_PROFILE_PIECES:,}")
    if not value or not all(isinstance(piece, list | tuple) and len(piece) == 2 for piece in value):
        raise FieldError("demand_rate", f"must be a number or a list of (start time, rate) pairs, not {value!r}")
    profile = tuple((sized("demand_rate", start), sized("demand_rate", rate)) for start, rate in value)
    for (earlier, _), (later, _) in pairwise(profile):
        if later <= earlier:
            raise FieldError("demand_rate", f"is unsorted: start times must rise, but {later:g} follows {earlier:g}")
    if profile[0][0] != 0:
        raise FieldError("demand_rate", f"must start at time 0, not {profile[0][0]:g}")
    for start, rate in profile:
        if rate < 0:
            raise FieldError("demand_rate", f"has a negative rate, {rate:g}, from time {start:g}")
    return profile


# The frozen problems of one part. A changed problem takes a new id version.
SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "basic": Problem(),
        "one-year": Problem(horizon=1),
        "two-years": Problem(horizon=2),
        "thirty-years": Problem(horizon=30),
        "no-price-rise": Problem(late_price=1),
        "steep-price-rise": Problem(late_price=4),
        "costly-disposal": Problem(disposal_cost=3, horizon=4),
        "recycling": Problem(disposal_cost=-1.9),
        "long-lead-time": Problem(lead_time=1, horizon=5),
        "slow-mover": Problem(demand_rate=0.5, lead_time=0.5, backorder_cost=50),
        "fast-mover": Problem(demand_rate=25, horizon=4),
        "cheap-backorders": Problem(backorder_cost=2, horizon=4),
    }
)

EXTENDED_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "declining-demand": Problem(demand_rate=[(0, 8), (2, 5), (4, 3), (6, 1.5), (8, 0.5)]),
        "wear-out-reviewed": Problem(demand_rate=[(0, 1), (3, 3), (6, 9), (9, 2)], review_interval=0.25),
        "setup-cost": Problem(setup_cost=5),
        "discounted": Problem(discount_rate=0.08),
        "combined": Problem(
            demand_rate=[(0, 8), (3, 4), (7, 1)],
            setup_cost=3,
            discount_rate=0.05,
            disposal_cost=0.5,
            initial_stock=2,
            review_interval=0.5,
        ),
        "variable-lead-time": Problem(lead_time_cv=0.5),
        "exponential-lead-time": Problem(lead_time_cv=1),
    }
)

UNCERTAIN_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "uncertain-basic": Problem(demand_rate_cv=0.5),
        "uncertain-wide": Problem(demand_rate_cv=1, horizon=5),
        "uncertain-slow-mover": Problem(demand_rate_cv=1, demand_rate=0.5, lead_time=0.5, backorder_cost=50),
        "uncertain-long-lead-time": Problem(demand_rate_cv=0.5, lead_time=1, horizon=5),
        "uncertain-setup-cost": Problem(demand_rate_cv=0.5, horizon=5, setup_cost=5),
    }
)

BATCH_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "lumpy": Problem(demand_size=4, demand_rate=1),
        "few-at-a-time": Problem(demand_size=[(1, 0.5), (2, 0.3), (4, 0.2)], demand_rate=2, horizon=5),
        "rare-bulk": Problem(demand_size=[(1, 0.95), (20, 0.05)], demand_rate=2, horizon=5),
        "lumpy-setup-cost": Problem(demand_size=3, demand_rate=2, horizon=5, setup_cost=5),
        "lumpy-uncertain": Problem(demand_size=3, demand_rate=1.5, demand_rate_cv=0.7, horizon=4),
    }
)

# Programs loop over PROBLEMS and expect a known rate and single demands, so the other suites stay out of it.
PROBLEMS: Mapping[str, Problem] = MappingProxyType({**SUITE, **EXTENDED_SUITE})
