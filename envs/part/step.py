"""The dynamics of one part. `step` is the model: it runs one copy from a decision to the next.

The environments enter through the functions at the end. A copy's ``orders`` are a ring buffer of its open
orders, sorted by arrival. The ring's length is a power of two, so ``slot & (length - 1)`` wraps a slot around.

In the paper's model, ``extensions`` is None. numba then leaves out all code under ``if extensions is not None``, which
halves the time to compile and saves a fifth of each step. A first reading can skip that code too.
"""

import math
from typing import Any

import numpy as np

from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING
from finalphase.envs.core.streams import RATE_STREAM, SIZE_STREAM, STRIDE, gamma, scramble, start_streams, uniform
from finalphase.envs.part.records import (
    AGE_BINS,
    BACKORDERS,
    FIRST_AGE_BIN,
    ON_HAND,
    SHOWN_QUANTITIES,
    Extensions,
    Outcome,
    Parameters,
    State,
)
from finalphase.support.arrays import Bools, Ints, Observations, Records
from finalphase.support.compiling import compiled, compiled_inline


@compiled_inline
def step(
    parameters: Parameters,
    extensions: Extensions | None,
    state: State,
    orders: Records,
    quantity: int,
    outcome: Outcome,
) -> None:
    """Order ``quantity`` parts, then run to the next customer, the next review or the horizon."""
    _open_outcome(state, outcome)

    # Buy. Parts are paid for at once, and are cheapest at time 0.
    outcome.initial = state.decisions == 0
    outcome.ordered = quantity
    if quantity > 0:
        price = parameters.initial_price if outcome.initial else parameters.late_price
        setup_cost = parameters.initial_setup_cost if outcome.initial else parameters.setup_cost
        discount = _discount(extensions, state.time)
        outcome.purchase_cost = discount * price * quantity
        outcome.setup_cost = discount * setup_cost
        _place_order(parameters, extensions, state, orders, quantity)

    # Wait for the next decision. Meanwhile stock and backorders cost money, and orders arrive.
    next_review = math.inf
    if extensions is not None and state.reviews_done < extensions.review_count:
        next_review = (state.reviews_done + 1) * extensions.review_interval
    end = min(state.next_demand, next_review, parameters.horizon)
    while state.next_arrival <= end:
        _wait_until(parameters, extensions, state, state.next_arrival, outcome)
        _receive_order(state, orders)
    _wait_until(parameters, extensions, state, end, outcome)

    # Meet the event that ends the step.
    if end == parameters.horizon:
        outcome.disposal_cost = _discount(extensions, end) * parameters.disposal_cost * max(state.net_stock, 0)
        state.done = True
    elif end == next_review:
        state.reviews_done += 1
    else:
        outcome.demand = _demand_size(extensions, state)
        state.net_stock -= outcome.demand
        state.demands += 1
        state.next_demand = _draw_next_demand(parameters, extensions, state)
    state.decisions += 1

    cost = outcome.purchase_cost + outcome.setup_cost + outcome.holding_cost + outcome.backorder_cost
    outcome.reward = -(cost + outcome.disposal_cost)
    _close_outcome(state, outcome)


@compiled_inline
def reset(parameters: Parameters, extensions: Extensions | None, state: State, outcome: Outcome) -> None:
    """Start the copy's next episode."""
    start_streams(state)
    state.time = 0.0
    state.net_stock = parameters.initial_stock
    state.on_order = 0
    state.next_arrival = math.inf
    state.piece = state.first_order = state.open_orders = 0
    state.decisions = state.demands = state.reviews_done = 0
    state.first_recorded = -1
    state.recorded_size = 0
    state.done = False
    state.rate_factor = parameters.rate_scale
    if extensions is not None and parameters.rate_variance > 0:
        stream = scramble(state.demand_stream ^ RATE_STREAM)
        state.rate_factor *= gamma(stream, 1 / parameters.rate_variance) * parameters.rate_variance
    state.next_demand = _draw_next_demand(parameters, extensions, state)
    _open_outcome(state, outcome)
    _close_outcome(state, outcome)


@compiled_inline
def observe(
    parameters: Parameters, extensions: Extensions | None, state: State, orders: Records, seen: Observations
) -> None:
    """Write what the agent sees of one copy."""
    seen[REMAINING] = parameters.horizon - state.time
    seen[POSITION] = state.net_stock + state.on_order
    seen[INITIAL] = state.decisions == 0
    if extensions is not None and extensions.count_column > 0:
        seen[extensions.count_column] = state.demands
    if extensions is not None and extensions.shows_pipeline:
        _observe_pipeline(state, orders, parameters.lead_time * extensions.age_span / AGE_BINS, seen)
    if parameters.shows_problem:
        for place in range(SHOWN_QUANTITIES):
            seen[place - SHOWN_QUANTITIES] = parameters.shown[place]


@compiled_inline
def quantity_of(parameters: Parameters, state: State, action: int) -> int:
    """The parts that an action orders. As a level, 0 orders nothing and k orders up to k - 1."""
    if not parameters.by_level:
        return action
    position = state.net_stock + state.on_order
    return max(action - 1 - position, 0) * (action > 0)


@compiled_inline
def _draw_next_demand(parameters: Parameters, extensions: Extensions | None, state: State) -> float:
    """The time of the next customer, or infinity if none comes before the horizon."""
    state.demand_stream += STRIDE
    wait = -math.log(uniform(state.demand_stream))  # exponential, in units of expected customers
    if extensions is not None:
        return _end_of_wait(extensions, state, wait)
    rate = parameters.demand_rate * state.rate_factor
    return state.time + wait / rate if wait < rate * (parameters.horizon - state.time) else math.inf


@compiled_inline
def _end_of_wait(extensions: Extensions, state: State, wait: float) -> float:
    """The time by which ``wait`` more customers are expected, or infinity if that is past the horizon."""
    time = state.time
    while state.piece < extensions.pieces:
        rate = extensions.rates[state.piece] * state.rate_factor
        end = extensions.ends[state.piece]
        if wait < rate * (end - time):
            return float(time + wait / rate)
        wait -= rate * (end - time)
        time = end
        state.piece += 1
    return math.inf


@compiled_inline
def _demand_size(extensions: Extensions | None, state: State) -> int:
    """The parts that the present customer takes. They depend on the episode and the customer's number alone."""
    if extensions is None or state.recorded_size > 0:
        return max(state.recorded_size, 1)
    if extensions.size_count == 1 and extensions.size_ratio == 0:
        return int(extensions.sizes[0])
    counter = scramble(state.lead_time_stream ^ SIZE_STREAM) + STRIDE * np.uint64(2 * state.demands)
    share = uniform(counter)
    place = 0
    while place < extensions.size_count - 1 and share >= extensions.size_chances[place]:
        share -= extensions.size_chances[place]
        place += 1
    size = int(extensions.sizes[place])
    if extensions.size_ratio > 0:
        size += int(math.log(uniform(counter + STRIDE)) / math.log(extensions.size_ratio))
    return size


@compiled_inline
def _discount(extensions: Extensions | None, time: float) -> float:
    """The weight of a cost at this time."""
    if extensions is not None and extensions.discount_rate > 0:
        return math.exp(-extensions.discount_rate * time)
    return 1.0


@compiled_inline
def _wait_until(
    parameters: Parameters, extensions: Extensions | None, state: State, time: float, outcome: Outcome
) -> None:
    """Move the clock on while the stock stays as it is, and pay for that stock."""
    span = time - state.time
    if extensions is not None and extensions.discount_rate > 0:
        rate = extensions.discount_rate
        span = -_discount(extensions, state.time) * math.expm1(-rate * span) / rate
    outcome.holding_cost += parameters.holding_cost * max(state.net_stock, 0) * span
    outcome.backorder_cost += parameters.backorder_cost * max(-state.net_stock, 0) * span
    state.time = time


@compiled_inline
def _place_order(
    parameters: Parameters, extensions: Extensions | None, state: State, orders: Records, quantity: int
) -> None:
    """Add an order to the open ones. One that would arrive at the horizon or later never arrives."""
    lead_time = parameters.lead_time
    if extensions is not None and extensions.lead_time_shape > 0:
        # Keyed by the decision, so two policies that order at the same moment wait equally long.
        stream = scramble(state.lead_time_stream + STRIDE * np.uint64(state.decisions))
        lead_time *= gamma(stream, extensions.lead_time_shape) / extensions.lead_time_shape
    arrival = math.inf
    # Tested against P - L, as the exact costs do, so that both round a review at that very moment alike.
    if state.time < parameters.horizon - lead_time:
        arrival = min(state.time + lead_time, parameters.horizon)

    wrap = len(orders) - 1
    slot = state.first_order + state.open_orders
    if extensions is not None:  # with random lead times, it may overtake earlier orders
        while slot > state.first_order and orders[(slot - 1) & wrap].arrival > arrival:
            orders[slot & wrap] = orders[(slot - 1) & wrap]
            slot -= 1
    order = orders[slot & wrap]
    order.arrival = arrival
    order.placed = state.time
    order.quantity = quantity
    state.next_arrival = min(state.next_arrival, arrival)
    state.open_orders += 1
    state.on_order += quantity


@compiled_inline
def _receive_order(state: State, orders: Records) -> None:
    """Take the first open order into stock."""
    quantity = orders[state.first_order].quantity
    state.net_stock += quantity
    state.on_order -= quantity
    state.open_orders -= 1
    state.first_order = (state.first_order + 1) & (len(orders) - 1)
    following = orders[state.first_order].arrival
    state.next_arrival = following if state.open_orders > 0 else math.inf


@compiled_inline
def _observe_pipeline(state: State, orders: Records, bin_width: float, seen: Observations) -> None:
    """Write the parts on hand, the backorders, and the parts on order by age. The last bin has no upper end."""
    seen[ON_HAND] = max(state.net_stock, 0)
    seen[BACKORDERS] = max(-state.net_stock, 0)
    for age_bin in range(AGE_BINS):
        seen[FIRST_AGE_BIN + age_bin] = 0
    for slot in range(state.first_order, state.first_order + state.open_orders):
        order = orders[slot & (len(orders) - 1)]
        age = state.time - order.placed
        age_bin = int(min(age / bin_width, AGE_BINS - 1)) if bin_width > 0 else 0
        seen[FIRST_AGE_BIN + age_bin] += order.quantity


@compiled_inline
def _open_outcome(state: State, outcome: Outcome) -> None:
    """Note where the step starts. Nothing has happened in it yet."""
    outcome.decided = state.time
    outcome.demands_before = state.demands
    outcome.initial = False
    outcome.ordered = outcome.demand = 0
    outcome.purchase_cost = outcome.setup_cost = outcome.disposal_cost = 0.0
    outcome.holding_cost = outcome.backorder_cost = outcome.reward = 0.0


@compiled_inline
def _close_outcome(state: State, outcome: Outcome) -> None:
    """Note where the step ends."""
    outcome.time = state.time
    outcome.on_hand = max(state.net_stock, 0)
    outcome.backorders = max(-state.net_stock, 0)
    outcome.on_order = state.on_order
    outcome.done = state.done


# The entry points. Each array has a row for each copy; the extensions have one for all, and the parameters may too.


@compiled
def step_one(only: Records, extension_rows: Records | None, orders: Records, action: int) -> tuple[Any, ...]:
    """Step an `OnlyCopy`. Python reads the numbers returned much faster than it reads a record.

    They are the info, the reward, whether the episode has ended, and whether the ring of orders is now full.
    """
    extensions = None if extension_rows is None else extension_rows[0]
    parameters = only[0].parameters
    state = only[0].state
    outcome = only[0].outcome
    step(parameters, extensions, state, orders[0], quantity_of(parameters, state, action), outcome)
    observe(parameters, extensions, state, orders[0], only[0].observation[: only[0].observation_width])
    counts = (outcome.on_hand, outcome.backorders, outcome.on_order, outcome.ordered, outcome.demand)
    of_orders = (outcome.purchase_cost, outcome.setup_cost)
    of_stock = (outcome.holding_cost, outcome.backorder_cost, outcome.disposal_cost)
    ring_is_full = state.open_orders == orders.shape[1]
    return (outcome.time, *counts, *of_orders, *of_stock, outcome.reward, outcome.done, ring_is_full)


@compiled
def advance(
    parameter_rows: Records,
    extension_rows: Records | None,
    states: Records,
    orders: Records,
    outcomes: Records,
    observations: Observations,
    actions: Ints | None,
    chosen: Bools | None,
) -> bool:
    """Restart the chosen copies, step the others if there are actions, and observe all.

    None chooses those that have ended. Returns whether some ring of orders is now full.
    """
    extensions = None if extension_rows is None else extension_rows[0]
    most_open = 0
    for copy in range(np.uint64(len(states))):  # unsigned, so that numba compiles no tests for a negative index
        parameters = parameter_rows[copy if len(parameter_rows) > 1 else np.uint64(0)]
        state = states[copy]
        restarts = state.done if chosen is None else chosen[copy]
        if restarts:
            reset(parameters, extensions, state, outcomes[copy])
        elif actions is not None:
            quantity = quantity_of(parameters, state, actions[copy])
            step(parameters, extensions, state, orders[copy], quantity, outcomes[copy])
        observe(parameters, extensions, state, orders[copy], observations[copy])
        most_open = max(most_open, state.open_orders)
    return bool(most_open == orders.shape[1])


@compiled
def draw_futures(
    parameter_rows: Records, extension_rows: Records | None, states: Records, piece: int, expected_so_far: float
) -> None:
    """Draw each copy's rate and next customer again, given the past alone.

    The present lies in this ``piece`` of the profile, and ``expected_so_far`` customers were expected until now.
    """
    extensions = None if extension_rows is None else extension_rows[0]
    parameters = parameter_rows[0]
    variance = parameters.rate_variance
    for copy in range(len(states)):
        state = states[copy]
        state.first_recorded = -1
        state.recorded_size = 0
        state.piece = piece
        state.rate_factor = parameters.rate_scale
        if variance > 0:  # the posterior of a gamma factor is a gamma law too
            stream = scramble(state.demand_stream ^ RATE_STREAM)
            state.rate_factor *= gamma(stream, 1 / variance + state.demands) / (1 / variance + expected_so_far)
        state.next_demand = _draw_next_demand(parameters, extensions, state)
