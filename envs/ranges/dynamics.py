"""The shared step, with a problem for each copy. ``quantities`` holds each copy's six numbers."""

import math

import numpy as np

from finalphase.envs.columns import AGE_BINS
from finalphase.envs.dynamics import begin, draw_waits, observe, quantity_of, step
from finalphase.envs.lookahead import charge, charge_step
from finalphase.envs.ranges.problem import LOGARITHMIC, between
from finalphase.envs.streams import PROBLEM_STREAM, STRIDE, scramble, uniform
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, Records
from finalphase.support.compiling import compiled_in_place

_between = compiled_in_place(between)


@compiled_in_place
def _draw(bounds: Floats, state: Record, quantities: Floats) -> None:
    stream = scramble(state.episode_stream ^ PROBLEM_STREAM)
    for place in range(len(LOGARITHMIC)):
        share = uniform(stream + STRIDE * np.uint64(place))
        quantities[place] = _between(bounds[place, 0], bounds[place, 1], LOGARITHMIC[place], share)


@compiled_in_place
def _begin(parameters: Record, quantities: Floats, curve: Floats, state: Record, outcome: Record) -> None:
    parameters.rate_scale, parameters.lead_time, parameters.late_price = quantities[0], quantities[1], quantities[2]
    parameters.holding_cost, parameters.backorder_cost = quantities[3], quantities[4] * quantities[3]
    parameters.disposal_cost = quantities[5]
    parameters.age_bin_width = parameters.lead_time / AGE_BINS if parameters.lead_time else math.inf
    begin(parameters, curve, state, outcome)


@compiled_in_place
def _observe(parameters: Record, quantities: Floats, state: Record, orders: Records, observation: Observations) -> None:
    observe(parameters, state, orders, observation, False)
    for place in range(len(LOGARITHMIC)):
        observation[np.uint64(parameters.observation_width + place)] = quantities[place]


@compiled_in_place
def step_all(
    parameter_rows: Records,
    quantities: Floats,
    bounds: Floats,
    curve: Floats,
    states: Records,
    orders: Records,
    actions: Ints,
    observations: Observations,
    outcomes: Records,
    rewards: Floats,
    done: Bools,
) -> bool:
    """Step each copy, or restart it on a new problem if it had ended. Returns whether a ring of orders is full."""
    full = False
    draw_waits(states, rewards)  # each wait is used before its place is needed
    for copy in range(len(states)):
        parameters, state = parameter_rows[copy], states[copy]
        if state.done:
            _draw(bounds[copy], state, quantities[copy])
            parameters.initial_stock = 0
            _begin(parameters, quantities[copy], curve, state, outcomes[copy])
        else:
            quantity = quantity_of(parameters, state, actions[copy])
            step(parameters, curve, curve[0], state, orders[copy], quantity, rewards[copy], outcomes[copy], True)
            full |= state.open_orders == orders.shape[1]
        _observe(parameters, quantities[copy], state, orders[copy], observations[copy])
        rewards[copy], done[copy] = outcomes[copy].reward, state.done
    return full


@compiled_in_place
def begin_all(
    parameter_rows: Records,
    quantities: Floats,
    bounds: Floats,
    curve: Floats,
    states: Records,
    orders: Records,
    chosen: Bools,
    given: Bools,
    observations: Observations,
    outcomes: Records,
) -> None:
    """Restart the chosen copies, on new problems unless theirs are ``given``, and observe every copy."""
    for copy in range(len(states)):
        if chosen[copy]:
            if not given[copy]:
                _draw(bounds[copy], states[copy], quantities[copy])
                parameter_rows[copy].initial_stock = 0
            _begin(parameter_rows[copy], quantities[copy], curve, states[copy], outcomes[copy])
        _observe(parameter_rows[copy], quantities[copy], states[copy], orders[copy], observations[copy])


@compiled_in_place
def charge_all(parameter_rows: Records, table: Floats, outcomes: Records) -> None:
    """Replace each step's realized reward by the expected one. ``table`` is scratch space of 3 × 4 zeros."""
    for copy in range(len(outcomes)):
        parameters, outcome = parameter_rows[copy], outcomes[copy]
        lead_time = parameters.lead_time
        table[0, 0], table[0, 3] = -lead_time, 1.0
        table[0, 1], table[0, 2] = min(1 - lead_time, 0.0), max(1 - lead_time, 0.0)
        table[1, 1] = table[1, 2] = parameters.rate_scale * min(lead_time, 1.0)
        opening = charge(parameters, table, parameters.initial_stock, 0, -lead_time, 0.0) if outcome.initial else 0.0
        charge_step(parameters, table, opening, outcome)
