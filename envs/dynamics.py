"""The dynamics: one scalar step, from a decision to the next, that every environment runs.

``curve`` holds the start times of the demand pieces in row 0 and their rates in row 1. ``orders`` is a ring
of open orders, sorted by arrival, whose length is a power of two. ``recorded`` holds histories to replay, each
followed by infinity.
"""

import math

import numpy as np

from finalphase.envs import columns
from finalphase.envs.streams import RATE_STREAM, STRIDE, gamma, scramble, start_streams, uniform
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, Records
from finalphase.support.compiling import compiled_in_place


@compiled_in_place
def _draw_next_demand(curve: Floats, recorded: Floats, state: Record) -> None:
    if state.next_recorded >= 0:
        state.next_demand = recorded[state.next_recorded]
        state.next_recorded += 1
        return
    state.demand_stream += STRIDE
    wait = -math.log(uniform(state.demand_stream))  # in units of expected demand
    time = state.time
    while state.piece < curve.shape[1] - 1:
        rate, end = curve[1, state.piece] * state.rate_factor, curve[0, state.piece + 1]
        if wait < rate * (end - time):
            state.next_demand = time + wait / rate
            return
        wait -= rate * (end - time)
        time = end
        state.piece += 1
    state.next_demand = math.inf


@compiled_in_place
def begin(parameters: Record, curve: Floats, state: Record, outcome: Record) -> None:
    """Start the copy's next episode."""
    start_streams(state)
    state.rate_factor = parameters.rate_scale
    if parameters.rate_variance:
        stream = scramble(state.demand_stream ^ RATE_STREAM)
        state.rate_factor *= gamma(stream, 1 / parameters.rate_variance) * parameters.rate_variance
    state.time = 0.0
    state.net_stock = parameters.initial_stock
    state.on_order = state.piece = state.reviews_done = state.first_order = state.open_orders = state.decisions = 0
    state.demands, state.next_recorded = 0, -1
    state.done = False
    _draw_next_demand(curve, curve[0], state)  # nothing recorded is read
    outcome.decided = outcome.reward = outcome.purchase_cost = outcome.setup_cost = 0.0
    outcome.holding_cost = outcome.backorder_cost = outcome.disposal_cost = 0.0
    outcome.ordered = outcome.demand = outcome.demands_before = 0
    outcome.initial = False
    _report_state(state, outcome)


@compiled_in_place
def _report_state(state: Record, outcome: Record) -> None:
    outcome.time = state.time
    outcome.on_hand = max(state.net_stock, 0)
    outcome.backorders = max(-state.net_stock, 0)
    outcome.on_order = state.on_order
    outcome.done = state.done


@compiled_in_place
def _weight(parameters: Record, time: float) -> float:
    return math.exp(-parameters.discount_rate * time) if parameters.discount_rate else 1.0


@compiled_in_place
def _place_order(parameters: Record, state: Record, orders: Records, quantity: int, outcome: Record) -> None:
    if state.decisions == 0:
        outcome.purchase_cost = parameters.initial_price * quantity
        outcome.setup_cost = parameters.initial_setup_cost
    else:
        weight = _weight(parameters, state.time)
        outcome.purchase_cost = weight * parameters.late_price * quantity
        outcome.setup_cost = weight * parameters.setup_cost
    lead_time = parameters.lead_time
    if parameters.lead_time_shape:
        # Keyed by the decision, so two policies that order at the same moment wait equally long.
        stream = scramble(state.lead_time_stream + STRIDE * np.uint64(state.decisions))
        lead_time *= gamma(stream, parameters.lead_time_shape) / parameters.lead_time_shape
    # Tested against P - L, as the exact costs do, so that both round a review at that very moment alike.
    arrival = (
        min(state.time + lead_time, parameters.horizon) if state.time < parameters.horizon - lead_time else math.inf
    )
    wrap = len(orders) - 1
    slot = state.first_order + state.open_orders
    while slot > state.first_order and orders[(slot - 1) & wrap].arrival > arrival:
        orders[slot & wrap] = orders[(slot - 1) & wrap]
        slot -= 1
    order = orders[slot & wrap]
    order.arrival, order.placed, order.quantity = arrival, state.time, quantity
    state.open_orders += 1
    state.on_order += quantity


@compiled_in_place
def _pass_time(parameters: Record, state: Record, until: float, outcome: Record) -> None:
    span = until - state.time
    if parameters.discount_rate:
        span = (
            -_weight(parameters, state.time) * math.expm1(-parameters.discount_rate * span) / parameters.discount_rate
        )
    outcome.holding_cost += parameters.holding_cost * max(state.net_stock, 0) * span
    outcome.backorder_cost += parameters.backorder_cost * max(-state.net_stock, 0) * span
    state.time = until


@compiled_in_place
def step(
    parameters: Record, curve: Floats, recorded: Floats, state: Record, orders: Records, quantity: int, outcome: Record
) -> None:
    """Order ``quantity`` parts, then run to the next demand, the next review or the horizon."""
    outcome.decided = state.time
    outcome.initial = state.decisions == 0
    outcome.ordered = quantity
    outcome.demands_before = state.demands
    outcome.purchase_cost = outcome.setup_cost = outcome.holding_cost = outcome.backorder_cost = 0.0
    outcome.disposal_cost = 0.0
    outcome.demand = 0
    if quantity > 0:
        _place_order(parameters, state, orders, quantity, outcome)
    state.decisions += 1

    review = (
        (state.reviews_done + 1) * parameters.review_interval
        if state.reviews_done < parameters.review_count
        else math.inf
    )
    end = min(state.next_demand, review, parameters.horizon)
    while state.open_orders:
        order = orders[state.first_order]
        if order.arrival > end:
            break
        _pass_time(parameters, state, order.arrival, outcome)
        state.net_stock += order.quantity
        state.on_order -= order.quantity
        state.first_order = (state.first_order + 1) & (len(orders) - 1)
        state.open_orders -= 1
    _pass_time(parameters, state, end, outcome)

    if end == parameters.horizon:
        outcome.disposal_cost = _weight(parameters, end) * parameters.disposal_cost * max(state.net_stock, 0)
        state.done = True
    elif end == review:
        state.reviews_done += 1
    else:
        outcome.demand = 1
        state.net_stock -= 1
        state.demands += 1
        _draw_next_demand(curve, recorded, state)
    outcome.reward = -(
        outcome.purchase_cost
        + outcome.setup_cost
        + outcome.holding_cost
        + outcome.backorder_cost
        + outcome.disposal_cost
    )
    _report_state(state, outcome)


@compiled_in_place
def observe(parameters: Record, state: Record, orders: Records, observation: Observations) -> None:
    """Write what the agent sees of one copy."""
    observation[columns.REMAINING] = parameters.horizon - state.time
    observation[columns.POSITION] = state.net_stock + state.on_order
    observation[columns.INITIAL] = state.decisions == 0
    if parameters.observation_width == columns.DEMANDS + 1:
        observation[columns.DEMANDS] = state.demands
    elif parameters.observation_width > columns.SHARED:
        observation[columns.ON_HAND] = max(state.net_stock, 0)
        observation[columns.BACKORDERS] = max(-state.net_stock, 0)
        for age_bin in range(columns.AGE_BINS):
            observation[columns.FIRST_AGE_BIN + age_bin] = 0
        for slot in range(state.first_order, state.first_order + state.open_orders):
            order = orders[slot & (len(orders) - 1)]
            age_bin = int(min((state.time - order.placed) / parameters.age_bin_width, columns.AGE_BINS - 1))
            observation[columns.FIRST_AGE_BIN + age_bin] += order.quantity


@compiled_in_place
def quantity_of(parameters: Record, state: Record, action: int) -> int:
    """The parts that an action orders."""
    if parameters.by_level:
        return int(max(action - 1 - state.net_stock - state.on_order, 0) * (action > 0))
    return action


@compiled_in_place
def step_all(
    parameter_rows: Records,
    curve: Floats,
    recorded: Floats,
    states: Records,
    orders: Records,
    actions: Ints,
    observations: Observations,
    outcomes: Records,
) -> bool:
    """Step each copy, or restart it if it had ended. Returns whether some ring of orders is now full."""
    parameters = parameter_rows[0]
    full = False
    for copy in range(len(states)):
        state = states[copy]
        if state.done:
            begin(parameters, curve, state, outcomes[copy])
        else:
            quantity = quantity_of(parameters, state, actions[copy])
            step(parameters, curve, recorded, state, orders[copy], quantity, outcomes[copy])
            full |= state.open_orders == orders.shape[1]
        observe(parameters, state, orders[copy], observations[copy])
    return full


@compiled_in_place
def begin_all(
    parameter_rows: Records,
    curve: Floats,
    states: Records,
    orders: Records,
    chosen: Bools,
    observations: Observations,
    outcomes: Records,
) -> None:
    """Restart the chosen copies, and observe every copy."""
    for copy in range(len(states)):
        if chosen[copy]:
            begin(parameter_rows[0], curve, states[copy], outcomes[copy])
        observe(parameter_rows[0], states[copy], orders[copy], observations[copy])
