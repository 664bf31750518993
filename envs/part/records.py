"""What the compiled dynamics of one part read and write."""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.core.columns import AGE_BINS, COUNT_COLUMNS, PIPELINE_MODES, WIDTHS
from finalphase.envs.core.streams import Streams
from finalphase.envs.part.problem import Problem
from finalphase.support.arrays import Bools, Floats, Int32, Ints, Record, Records

COST_KINDS = ("purchase", "setup", "holding", "backorder", "disposal")
INFO_KEYS = ("time", "on_hand", "backorders", "on_order", "ordered", "demand", *(f"{k}_cost" for k in COST_KINDS))


class Parameters(Record):
    """The numbers of a `Problem`, and its modes."""

    lead_time: float
    horizon: float
    initial_price: float
    late_price: float
    holding_cost: float
    backorder_cost: float
    disposal_cost: float
    setup_cost: float
    initial_setup_cost: float
    discount_rate: float
    review_interval: float
    lead_time_shape: float  # of the gamma law; 0 if lead times are fixed
    age_bin_width: float
    rate_scale: float  # multiplies the demand curve
    rate_variance: float  # of the hidden factor
    initial_stock: int
    review_count: int
    observation_width: int
    count_column: int  # 0 if the count is not shown
    shows_pipeline: bool
    by_level: bool  # actions are levels, not quantities
    is_plain: bool  # see envs/dynamics.py


class State(Streams):
    """One copy, at a decision."""

    time: float
    next_demand: float
    next_arrival: float  # that of the first open order, kept here so that most steps need not read the orders
    rate_factor: float  # multiplies the demand curve in this episode
    net_stock: int  # on hand less backorders
    on_order: int
    piece: Int32  # of the demand curve, at the next demand
    reviews_done: Int32
    first_order: Int32  # the slot of the open order that arrives first
    open_orders: Int32
    decisions: Int32
    demands: Int32  # customers so far
    next_recorded: Int32  # in a replay, the place of the demand after the next; else -1
    done: bool


class Order(Record):
    """An open order."""

    arrival: float
    placed: float
    quantity: int


class PartOutcomes(NamedTuple):
    """What a step did in each copy. Stock is as at its end, and ``demands_before`` as at its start."""

    time: Floats
    decided: Floats
    reward: Floats
    purchase_cost: Floats
    setup_cost: Floats
    holding_cost: Floats
    backorder_cost: Floats
    disposal_cost: Floats
    on_hand: Ints
    backorders: Ints
    on_order: Ints
    ordered: Ints
    demand: Ints
    demands_before: Ints
    initial: Bools
    done: Bools

    @property
    def position(self) -> Ints:
        """The inventory position at the end of the step."""
        return self.on_hand - self.backorders + self.on_order


def parameter_record(problem: Problem, by_level: bool = False, observation: str = "position") -> Records:
    """The `Parameters` of a problem, as an array of one."""
    parameters = Parameters.zeros(1)
    for name in {*Parameters.__annotations__} & {*problem.field_names()} - {"review_interval"}:
        parameters[name] = getattr(problem, name)
    parameters["review_interval"], parameters["review_count"] = problem.review_interval or np.inf, problem.review_count
    parameters["lead_time_shape"] = problem.lead_time_cv**-2 if problem.has_random_lead_time else 0.0
    parameters["age_bin_width"] = problem.lead_time * (1 + 2 * problem.lead_time_cv) / AGE_BINS or math.inf
    parameters["rate_scale"], parameters["rate_variance"] = 1.0, problem.demand_rate_cv**2
    parameters["observation_width"], parameters["count_column"] = WIDTHS[observation], COUNT_COLUMNS.get(observation, 0)
    parameters["shows_pipeline"], parameters["by_level"] = observation in PIPELINE_MODES, by_level
    # These extensions change numbers that the plain step reads too. Any other needs the general step.
    harmless = {"setup_cost", "initial_setup_cost", "demand_rate_cv"}
    parameters["is_plain"] = problem.extensions <= harmless and observation == "position"
    return parameters
