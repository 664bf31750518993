"""The dynamics: one scalar step, from a decision to the next, that every environment runs.

``curve`` holds the start times of the demand pieces in row 0 and their rates in row 1. ``orders`` is a ring
of open orders, sorted by arrival, whose length is a power of two. ``recorded`` holds histories to replay, each
followed by infinity.

``plain`` promises one rate, no replay, no discounting, no reviews, a fixed lead time and the position observation.
It is always a constant, so the compiler leaves the tests for all those out of that copy of the code.
"""

import math

import numpy as np

from finalphase.envs import columns
from finalphase.envs.streams import RATE_STREAM, STRIDE, gamma, scramble, start_streams, uniform
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, Records
from finalphase.support.compiling import compiled_in_place


@compiled_in_place
def next_wait(state: Record) -> float:
    """The wait for the demand after the upcoming one, in units of expected demand. The stream does not move on."""
    return -math.log(uniform(state.demand_stream + STRIDE))


@compiled_in_place
def draw_waits(states: Records, waits: Floats) -> None:
    """Each copy's `next_wait`. Logarithms are far faster in a loop of their own."""
    for copy in range(len(states)):
        waits[copy] = uniform(states[copy].demand_stream + STRIDE)
    for copy in range(len(states)):
        waits[copy] = -math.log(waits[copy])


@compiled_in_place
def _next_demand(curve: Floats, state: Record, time: float, wait: float, plain: bool) -> float:
    state.demand_stream += STRIDE
    if plain:
        rate = curve[1, 0] * state.rate_factor
        return float(time + wait / rate) if wait < rate * (curve[0, 1] - time) else math.inf
    piece = np.uint64(state.piece)  # unsigned, so that no test for a negative index is compiled
    while piece < curve.shape[1] - 1:
        following = piece + np.uint64(1)
        rate, end = curve[1, piece] * state.rate_factor, curve[0, following]
        if wait < rate * (end - time):
            return float(time + wait / rate)
        wait -= rate * (end - time)
        time, piece = end, following
        state.piece += 1
    return math.inf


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
    state.next_demand = _next_demand(curve, state, 0.0, next_wait(state), False)
    outcome.decided = outcome.reward = outcome.purchase_cost = outcome.setup_cost = 0.0
    outcome.holding_cost = outcome.backorder_cost = outcome.disposal_cost = 0.0
    outcome.ordered = outcome.demand = outcome.demands_before = 0
    outcome.initial = False
    outcome.time, outcome.on_hand, outcome.done = 0.0, parameters.initial_stock, False
    outcome.backorders = outcome.on_order = 0


@compiled_in_place
def _weight(discount: float, time: float) -> float:
    return math.exp(-discount * time) if discount else 1.0


@compiled_in_place
def _place_order(parameters: Record, state: Record, orders: Records, quantity: int, plain: bool) -> None:
    lead_time = parameters.lead_time
    if not plain and parameters.lead_time_shape:
        # Keyed by the decision, so two policies that order at the same moment wait equally long.
        stream = scramble(state.lead_time_stream + STRIDE * np.uint64(state.decisions))
        lead_time *= gamma(stream, parameters.lead_time_shape) / parameters.lead_time_shape
    # Tested against P - L, as the exact costs do, so that both round a review at that very moment alike.
    arrival = (
        min(state.time + lead_time, parameters.horizon) if state.time < parameters.horizon - lead_time else math.inf
    )
    wrap = len(orders) - 1
    slot = state.first_order + state.open_orders
    while not plain and slot > state.first_order and orders[(slot - 1) & wrap].arrival > arrival:
        orders[slot & wrap] = orders[(slot - 1) & wrap]
        slot -= 1
    order = orders[np.uint64(slot & wrap)]
    order.arrival, order.placed, order.quantity = arrival, state.time, quantity
    state.open_orders += 1
    state.on_order += quantity


@compiled_in_place
def _span(discount: float, start: float, end: float) -> float:
    """The discounted length of a stretch of time."""
    return -_weight(discount, start) * math.expm1(-discount * (end - start)) / discount if discount else end - start


@compiled_in_place
def step(
    parameters: Record,
    curve: Floats,
    recorded: Floats,
    state: Record,
    orders: Records,
    quantity: int,
    wait: float,
    outcome: Record,
    plain: bool,
) -> None:
    """Order ``quantity`` parts, then run to the next demand, review or the horizon. ``wait`` is the `next_wait`.

    It works on local variables and writes its results last, which is much faster than updating the records as it goes.
    """
    start, stock, demands, initial = state.time, state.net_stock, state.demands, state.decisions == 0
    discount = 0.0 if plain else parameters.discount_rate
    purchase = setup = holding = backorder = disposal = 0.0
    if quantity > 0:
        weight = _weight(discount, start)
        purchase = weight * (parameters.initial_price if initial else parameters.late_price) * quantity
        setup = weight * (parameters.initial_setup_cost if initial else parameters.setup_cost)
        _place_order(parameters, state, orders, quantity, plain)

    review = math.inf
    if not plain and state.reviews_done < parameters.review_count:
        review = (state.reviews_done + 1) * parameters.review_interval
    time, end = start, min(state.next_demand if plain else min(state.next_demand, review), parameters.horizon)
    while state.open_orders and orders[np.uint64(state.first_order)].arrival <= end:
        order = orders[np.uint64(state.first_order)]
        span, time = _span(discount, time, order.arrival), order.arrival
        holding += parameters.holding_cost * max(stock, 0) * span
        backorder += parameters.backorder_cost * max(-stock, 0) * span
        stock += order.quantity
        state.on_order -= order.quantity
        state.first_order = (state.first_order + 1) & (len(orders) - 1)
        state.open_orders -= 1
    span, on_order = _span(discount, time, end), state.on_order
    holding += parameters.holding_cost * max(stock, 0) * span
    backorder += parameters.backorder_cost * max(-stock, 0) * span

    done, demand = end == parameters.horizon, 0
    if done:
        disposal = _weight(discount, end) * parameters.disposal_cost * max(stock, 0)
        state.done = True
    elif not plain and end == review:
        state.reviews_done += 1
    else:
        demand, stock = 1, stock - 1
        if plain or state.next_recorded < 0:
            state.next_demand = _next_demand(curve, state, end, wait, plain)
        else:
            state.next_demand = recorded[state.next_recorded]
            state.next_recorded += 1
    state.decisions += 1
    state.time, state.net_stock, state.demands = end, stock, demands + demand

    outcome.time, outcome.decided, outcome.reward = end, start, -(purchase + setup + holding + backorder + disposal)
    outcome.purchase_cost, outcome.setup_cost, outcome.holding_cost = purchase, setup, holding
    outcome.backorder_cost, outcome.disposal_cost = backorder, disposal
    outcome.on_hand, outcome.backorders, outcome.on_order = max(stock, 0), max(-stock, 0), on_order
    outcome.ordered, outcome.demand, outcome.demands_before = quantity, demand, demands
    outcome.initial, outcome.done = initial, done


@compiled_in_place
def observe(parameters: Record, state: Record, orders: Records, observation: Observations, plain: bool) -> None:
    """Write what the agent sees of one copy."""
    observation[columns.REMAINING] = parameters.horizon - state.time
    observation[columns.POSITION] = state.net_stock + state.on_order
    observation[columns.INITIAL] = state.decisions == 0
    if plain:
        return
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
def _step_each(
    parameters: Record,
    curve: Floats,
    recorded: Floats,
    states: Records,
    orders: Records,
    actions: Ints,
    observations: Observations,
    outcomes: Records,
    rewards: Floats,
    done: Bools,
    plain: bool,
) -> bool:
    most_open = 0
    for copy in range(len(states)):
        state = states[copy]
        if state.done:
            begin(parameters, curve, state, outcomes[copy])
        else:
            quantity = quantity_of(parameters, state, actions[copy])
            step(parameters, curve, recorded, state, orders[copy], quantity, rewards[copy], outcomes[copy], plain)
            most_open = max(most_open, state.open_orders)
        observe(parameters, state, orders[copy], observations[copy], plain)
        rewards[copy], done[copy] = outcomes[copy].reward, state.done
    return bool(most_open == orders.shape[1])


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
    rewards: Floats,
    done: Bools,
) -> bool:
    """Step each copy, or restart it if it had ended. Returns whether some ring of orders is now full."""
    parameters = parameter_rows[0]
    draw_waits(states, rewards)  # each wait is used before its place is needed
    if parameters.is_plain and not len(recorded):
        return _step_each(
            parameters, curve, recorded, states, orders, actions, observations, outcomes, rewards, done, True
        )
    return _step_each(
        parameters, curve, recorded, states, orders, actions, observations, outcomes, rewards, done, False
    )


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
        observe(parameter_rows[0], states[copy], orders[copy], observations[copy], False)
