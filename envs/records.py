"""The memory layouts that the compiled dynamics read and write."""

import math

import numpy as np

from finalphase.envs.columns import AGE_BINS, WIDTHS
from finalphase.envs.problem import Problem
from finalphase.support.arrays import Records, record_type

COST_KINDS = ("purchase", "setup", "holding", "backorder", "disposal")
INFO_KEYS = ("time", "on_hand", "backorders", "on_order", "ordered", "demand", *(f"{k}_cost" for k in COST_KINDS))


_COPIED = (
    "lead_time horizon initial_price late_price holding_cost backorder_cost disposal_cost "
    "setup_cost initial_setup_cost discount_rate"
)
PARAMETERS = record_type(
    f8=f"{_COPIED} review_interval lead_time_shape age_bin_width rate_scale rate_variance",
    i8="initial_stock review_count observation_width",
    b1="by_level is_plain",
)
# `rate_factor` multiplies the demand curve. A replay reads recorded times from `next_recorded` on; else that is -1.
STATE = record_type(
    f8="time next_demand rate_factor",
    i8="net_stock on_order",
    u8="episode_stream demand_stream lead_time_stream",
    i4="piece reviews_done first_order open_orders decisions demands next_recorded",
    b1="done",
)
ORDER = record_type(f8="arrival placed", i8="quantity")
# What one step did. `decided` is the time at which it began, and `demands_before` the count then.
OUTCOME = record_type(
    f8="time decided reward " + " ".join(f"{kind}_cost" for kind in COST_KINDS),
    i8="on_hand backorders on_order ordered demand",
    i4="demands_before",
    b1="initial done",
)


def parameter_record(problem: Problem, by_level: bool, observation: str = "position") -> Records:
    """The problem as a one-element record array. ``by_level`` says that actions are levels, not quantities."""
    parameters = np.zeros(1, PARAMETERS)
    for name in (*_COPIED.split(), "initial_stock", "review_count"):
        parameters[name] = getattr(problem, name)
    parameters["review_interval"] = problem.review_interval or math.inf
    parameters["lead_time_shape"] = problem.lead_time_cv**-2 if problem.has_random_lead_time else 0.0
    parameters["age_bin_width"] = problem.lead_time * (1 + 2 * problem.lead_time_cv) / AGE_BINS or math.inf
    parameters["rate_scale"], parameters["rate_variance"] = 1.0, problem.demand_rate_cv**2
    parameters["observation_width"] = WIDTHS[observation]
    steady = len(problem.profile) == 1 and not problem.discount_rate and not problem.review_count
    parameters["is_plain"] = steady and not problem.has_random_lead_time and observation == "position"
    parameters["by_level"] = by_level
    return parameters


def position_of(outcomes: Records) -> Records:
    """The inventory position at the end of each step."""
    return np.asarray(outcomes["on_hand"] - outcomes["backorders"] + outcomes["on_order"])
