"""The memory layouts that the compiled dynamics read and write."""

import math

import numpy as np

from finalphase.envs.problem import Problem
from finalphase.support.arrays import Records, record_type

AGE_BINS = 8
COST_KINDS = ("purchase", "setup", "holding", "backorder", "disposal")
INFO_KEYS = ("time", "on_hand", "backorders", "on_order", "ordered", "demand", *(f"{k}_cost" for k in COST_KINDS))


_COPIED = (
    "lead_time horizon initial_price late_price holding_cost backorder_cost disposal_cost "
    "setup_cost initial_setup_cost discount_rate"
)
PARAMETERS = record_type(
    f8=f"{_COPIED} review_interval lead_time_shape age_bin_width", i8="initial_stock review_count", b1="by_level"
)
STATE = record_type(
    f8="time next_demand",
    i8="net_stock on_order",
    u8="episode_stream demand_stream lead_time_stream",
    i4="piece reviews_done first_order open_orders decisions",
    b1="done",
)
ORDER = record_type(f8="arrival placed", i8="quantity")
# What one step did. `decided` is the time at which it began.
OUTCOME = record_type(
    f8="time decided reward " + " ".join(f"{kind}_cost" for kind in COST_KINDS),
    i8="on_hand backorders on_order ordered demand",
    b1="initial done",
)


def parameter_record(problem: Problem, by_level: bool) -> Records:
    """The problem as a one-element record array. ``by_level`` says that actions are levels, not quantities."""
    parameters = np.zeros(1, PARAMETERS)
    for name in (*_COPIED.split(), "initial_stock", "review_count"):
        parameters[name] = getattr(problem, name)
    parameters["review_interval"] = problem.review_interval or math.inf
    parameters["lead_time_shape"] = problem.lead_time_cv**-2 if problem.has_random_lead_time else 0.0
    parameters["age_bin_width"] = problem.lead_time * (1 + 2 * problem.lead_time_cv) / AGE_BINS or math.inf
    parameters["by_level"] = by_level
    return parameters


def position_of(outcomes: Records) -> Records:
    """The inventory position at the end of each step."""
    return np.asarray(outcomes["on_hand"] - outcomes["backorders"] + outcomes["on_order"])
