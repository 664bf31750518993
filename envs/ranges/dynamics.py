"""The shared step, with a problem for each copy."""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.core.columns import AGE_BINS
from finalphase.envs.core.streams import PROBLEM_STREAM, STRIDE, scramble, uniform
from finalphase.envs.part.dynamics import Copies, Demand, begin, draw_waits, observe, quantity_of, step
from finalphase.envs.part.lookahead import Outlook, charge, charge_step
from finalphase.envs.part.records import PartOutcomes
from finalphase.envs.ranges.problem import LOGARITHMIC, between
from finalphase.support.arrays import Bools, Floats, Ints, Records
from finalphase.support.compiling import compiled_in_place

_between = compiled_in_place(between)


class Problems(NamedTuple):
    """For each copy: the six quantities of its problem and then its initial stock, and the bounds of the six."""

    quantities: Floats
    bounds: Floats


@compiled_in_place
def _draw(problems: Problems, copies: Copies, copy: int) -> None:
    stream, bounds = scramble(copies.states[copy].episode_stream ^ PROBLEM_STREAM), problems.bounds[copy]
    for place in range(len(LOGARITHMIC)):
        share = uniform(stream + STRIDE * np.uint64(place))
        problems.quantities[copy, place] = _between(bounds[place, 0], bounds[place, 1], LOGARITHMIC[place], share)
    problems.quantities[copy, -1] = 0


@compiled_in_place
def _begin(demand: Demand, problems: Problems, copies: Copies, copy: int) -> None:
    parameters = copies.parameters[copy]
    rate, lead_time, late_price, holding_cost, backorder_ratio, disposal_cost, stock = problems.quantities[copy]
    parameters.rate_scale, parameters.lead_time, parameters.late_price = rate, lead_time, late_price
    parameters.holding_cost, parameters.backorder_cost = holding_cost, backorder_ratio * holding_cost
    parameters.disposal_cost, parameters.initial_stock = disposal_cost, int(stock)
    parameters.age_bin_width = lead_time / AGE_BINS if lead_time else math.inf
    begin(parameters, demand, copies.states[copy], copies.outcomes, copy)


@compiled_in_place
def _observe(problems: Problems, copies: Copies, copy: int) -> None:
    parameters = copies.parameters[copy]
    observe(parameters, copies, copy, False)
    for place in range(len(LOGARITHMIC)):
        copies.observations[copy, np.uint64(parameters.observation_width + place)] = problems.quantities[copy, place]


@compiled_in_place
def step_all(demand: Demand, problems: Problems, copies: Copies, actions: Ints) -> bool:
    """Step each copy, or restart it on a new problem if it had ended. Returns whether a ring of orders is full."""
    full = False
    draw_waits(copies, 0, len(copies.states))
    for copy in range(len(copies.states)):
        parameters, state = copies.parameters[copy], copies.states[copy]
        if state.done:
            _draw(problems, copies, copy)
            _begin(demand, problems, copies, copy)
        else:
            step(parameters, demand, copies, copy, quantity_of(parameters, state, actions[copy]), True)
            full |= state.open_orders == copies.orders.shape[1]
        _observe(problems, copies, copy)
    return full


@compiled_in_place
def begin_all(demand: Demand, problems: Problems, copies: Copies, chosen: Bools, given: Bools) -> None:
    """Restart the chosen copies, on new problems unless theirs are ``given``, and observe every copy."""
    for copy in range(len(copies.states)):
        if chosen[copy]:
            if not given[copy]:
                _draw(problems, copies, copy)
            _begin(demand, problems, copies, copy)
        _observe(problems, copies, copy)


@compiled_in_place
def charge_all(parameter_rows: Records, outlook: Outlook, outcomes: PartOutcomes) -> None:
    """Replace each step's realized reward by the expected one. ``outlook`` has four times, and is written over."""
    times, ahead = outlook.times, outlook.ahead
    for copy in range(len(parameter_rows)):
        parameters = parameter_rows[copy]
        lead_time, opening = parameters.lead_time, 0.0
        times[0], times[1], times[2], times[3] = -lead_time, min(1 - lead_time, 0.0), max(1 - lead_time, 0.0), 1.0
        ahead[1] = ahead[2] = parameters.rate_scale * min(lead_time, 1.0)
        if outcomes.initial[copy]:
            opening = charge(parameters, outlook, parameters.initial_stock, 0, -lead_time, 0.0)
        charge_step(parameters, outlook, opening, outcomes, copy)
