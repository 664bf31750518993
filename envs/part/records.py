"""What the step of one part reads and writes: its parameters, state, open orders, outcome and observation."""

import math
from typing import Annotated

import numpy as np

from finalphase.envs.core.base_modes import SHARED
from finalphase.envs.core.fields import SharedParameters, columns_of
from finalphase.envs.core.streams import Streams
from finalphase.envs.demand.sizes import MAX_SIZES
from finalphase.envs.part.problem import MAX_PROFILE_PIECES, Problem
from finalphase.support.arrays import Floats, Int32, Ints, Observations, Record, Records

# The columns that follow the shared three in each observation mode of one part.

# With observation="count":
DEMANDS = SHARED

# With observation="pipeline". The mode "full" has these too, and then the count.
ON_HAND = SHARED
BACKORDERS = SHARED + 1
FIRST_AGE_BIN = SHARED + 2
AGE_BINS = 8

WIDTHS = {
    "position": SHARED,
    "count": SHARED + 1,
    "pipeline": FIRST_AGE_BIN + AGE_BINS,
    "full": FIRST_AGE_BIN + AGE_BINS + 1,
}
PIPELINE_MODES = ("pipeline", "full")
COUNT_COLUMNS = {"count": DEMANDS, "full": FIRST_AGE_BIN + AGE_BINS}

COST_KINDS = ("purchase", "setup", "holding", "backorder", "disposal")
SHOWN_QUANTITIES = 6  # those that tell one problem of a range from another


class Parameters(SharedParameters):
    """The numbers of a `Problem` that the paper's model and the expected costs need."""

    shows_problem: bool  # over a range of problems, each observation ends with the quantities in `shown`
    shown: Annotated[Observations, (np.float32, SHOWN_QUANTITIES)]
    demand_rate: float  # at time 0
    rate_scale: float  # multiplies the demand rates; over a range of problems, each copy has its own
    setup_cost: float
    initial_setup_cost: float
    initial_stock: int
    discount_rate: float
    rate_variance: float  # of the hidden factor on the demand rates


class Extensions(Record):
    """All else that the step may need: what goes beyond the paper's model, or beyond the position observation."""

    discount_rate: float
    review_interval: float
    review_count: int
    lead_time_shape: float  # of the gamma law; 0 if lead times are fixed
    count_column: int  # 0 if the count is not shown
    shows_pipeline: bool
    age_span: float  # the bins of age together span so many mean lead times
    # The demand profile and the law of sizes. Their tables have room for the largest, and are filled from the start.
    pieces: int  # of the profile: stretches of time with a constant rate
    size_count: int
    size_ratio: float  # see `Sizes`
    ends: Annotated[Floats, (np.float64, MAX_PROFILE_PIECES)]  # of each piece
    rates: Annotated[Floats, (np.float64, MAX_PROFILE_PIECES)]
    sizes: Annotated[Ints, (np.int64, MAX_SIZES)]
    size_chances: Annotated[Floats, (np.float64, MAX_SIZES)]


class State(Streams):
    """One copy, at a decision."""

    time: float
    net_stock: int  # on hand less backorders
    on_order: int
    next_demand: float  # when the next customer comes
    next_arrival: float  # when the next order arrives
    rate_factor: float  # multiplies the demand rates in this episode
    piece: Int32  # of the demand profile, in which the next customer comes
    first_order: Int32  # the slot of the open order that arrives next
    open_orders: Int32
    decisions: Int32  # so far
    demands: Int32  # customers so far
    reviews_done: Int32
    first_recorded: Int32  # in a replay, the place of this episode's first customer; else -1
    recorded_size: Int32  # the parts that the next customer takes; 0 if they are drawn
    done: bool


class Order(Record):
    """An open order."""

    arrival: float
    placed: float
    quantity: int


class Outcome(Record):
    """What a step did in one copy. It begins with the step's info."""

    time: float  # at the end of the step, like the three stock figures
    on_hand: int
    backorders: int
    on_order: int
    ordered: int
    demand: int  # the parts that the customer at the end of the step took
    purchase_cost: float
    setup_cost: float
    holding_cost: float
    backorder_cost: float
    disposal_cost: float
    reward: float
    decided: float  # the time at its start
    demands_before: int  # the customers until then
    initial: bool  # it is its episode's first step
    done: bool  # it is its episode's last step


class OnlyCopy(Record):
    """The records of a single environment, side by side.

    numba checks the type of each array at each call, and for one copy that takes far longer than the step itself.
    """

    parameters: Annotated[Parameters, Parameters.dtype()]
    state: Annotated[State, State.dtype()]
    outcome: Annotated[Outcome, Outcome.dtype()]
    observation: Annotated[Observations, (np.float32, WIDTHS["full"] + SHOWN_QUANTITIES)]
    observation_width: int


class PartOutcomes(columns_of(Outcome)):  # type: ignore[misc]
    """The `Outcome` of many steps, as a column for each field."""

    @property
    def position(self) -> Ints:
        """The inventory position at the end of the step."""
        return np.asarray(self.on_hand - self.backorders + self.on_order)


def parameter_record(problem: Problem, by_level: bool = False) -> Records:
    """The `Parameters` of a problem, as an array of one."""
    parameters = Parameters.filled_from(problem.to_dict() | {"demand_rate": problem.profile[0][1]}, by_level)
    parameters["rate_scale"] = 1.0
    parameters["rate_variance"] = problem.demand_rate_cv**2
    return parameters


def extension_record(problem: Problem, observation: str) -> Records | None:
    """The `Extensions` of a problem, as an array of one; None if the step can do without."""
    if problem.extensions <= {"setup_cost", "initial_setup_cost"} and observation == "position":
        return None
    extensions = Extensions.zeros(1)
    extensions["discount_rate"] = problem.discount_rate
    extensions["review_interval"] = problem.review_interval or math.inf
    extensions["review_count"] = problem.review_count
    if problem.has_random_lead_time:
        extensions["lead_time_shape"] = problem.lead_time_cv**-2
    extensions["count_column"] = COUNT_COLUMNS.get(observation, 0)
    extensions["shows_pipeline"] = observation in PIPELINE_MODES
    extensions["age_span"] = 1 + 2 * problem.lead_time_cv

    starts, rates = zip(*problem.profile, strict=True)
    extensions["pieces"] = len(rates)
    extensions["ends"][0, : len(rates)] = [*starts[1:], problem.horizon]
    extensions["rates"][0, : len(rates)] = rates
    sizes, chances, ratio = problem.sizes
    extensions["size_count"] = len(sizes)
    extensions["size_ratio"] = ratio
    extensions["sizes"][0, : len(sizes)] = sizes
    extensions["size_chances"][0, : len(sizes)] = chances
    return extensions
