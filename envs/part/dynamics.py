"""The dynamics of one part: one scalar step, from a decision to the next, that every environment runs.

A copy's ``orders`` are a ring of open orders, sorted by arrival, whose length is a power of two.

``plain`` promises one rate, single demands, no replay, no discounting, no reviews, a fixed lead time and the position
observation. It is always a constant, so the compiler leaves the tests for all those out of that copy of the code.
Indices are made unsigned, so that no test for a negative one is compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from finalphase.envs.core import columns
from finalphase.envs.core.streams import RATE_STREAM, SIZE_STREAM, STRIDE, gamma, scramble, start_streams, uniform
from finalphase.envs.demand.sizes import Sizes, draw_size
from finalphase.envs.part.records import Parameters, PartOutcomes, State
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records
from finalphase.support.compiling import compiled_in_place

_COPIES_IN_CACHE = 64  # so many states stay in the fastest cache from their waits to their steps


class Demand(NamedTuple):
    """Where demands come from: a curve of rates with a law of sizes, or recorded histories."""

    starts: Floats  # of the curve's pieces, and then the horizon
    rates: Floats
    sizes: Sizes
    recorded_times: Floats  # histories to replay, each followed by infinity
    recorded_sizes: Ints  # 0 for a size that is drawn


class Copies(NamedTuple):
    """All that a step reads and writes. Each array has a row for each copy, or one row that all share."""

    parameters: Records
    states: Records
    orders: Records
    waits: Floats  # each copy's `next_wait`
    observations: Observations
    outcomes: PartOutcomes


@compiled_in_place
def next_wait(state: State) -> float:
    """The wait for the demand after the upcoming one, in units of expected demand. The stream does not move on."""
    return -math.log(uniform(state.demand_stream + STRIDE))


@compiled_in_place
def draw_waits(copies: Copies, first: int, end: int) -> None:
    """Draw the waits of some copies. Logarithms are far faster in a loop of their own."""
    states, waits = copies.states[first:end], copies.waits[first:end]
    for copy in range(len(states)):
        waits[copy] = uniform(states[copy].demand_stream + STRIDE)
    for copy in range(len(states)):
        waits[copy] = -math.log(waits[copy])


@compiled_in_place
def _next_demand(demand: Demand, state: State, time: float, wait: float, plain: bool) -> float:
    state.demand_stream += STRIDE
    if plain:
        rate = demand.rates[0] * state.rate_factor
        return float(time + wait / rate) if wait < rate * (demand.starts[1] - time) else math.inf
    piece = np.uint64(state.piece)
    while piece < len(demand.starts) - 1:
        following = piece + np.uint64(1)
        rate, end = demand.rates[piece] * state.rate_factor, demand.starts[following]
        if wait < rate * (end - time):
            return float(time + wait / rate)
        wait -= rate * (end - time)
        time, piece = end, following
        state.piece += 1
    return math.inf


@compiled_in_place
def _meet_customer(demand: Demand, state: State, time: float, wait: float, plain: bool) -> int:
    """The parts that the customer at this time takes. It also fixes when the next one comes."""
    if plain:
        state.next_demand = _next_demand(demand, state, time, wait, True)
        return 1
    size = 0
    if state.next_recorded < 0:
        state.next_demand = _next_demand(demand, state, time, wait, False)
    else:
        size = demand.recorded_sizes[state.next_recorded - 1]
        state.next_demand = demand.recorded_times[state.next_recorded]
        state.next_recorded += 1
    return size or draw_size(demand.sizes, scramble(state.lead_time_stream ^ SIZE_STREAM), state.demands)


@compiled_in_place
def begin(parameters: Parameters, demand: Demand, state: State, outcomes: PartOutcomes, copy: int) -> None:
    """Start the copy's next episode."""
    start_streams(state)
    state.rate_factor = parameters.rate_scale
    if parameters.rate_variance:
        stream = scramble(state.demand_stream ^ RATE_STREAM)
        state.rate_factor *= gamma(stream, 1 / parameters.rate_variance) * parameters.rate_variance
    state.time, state.next_arrival = 0.0, math.inf
    state.net_stock = parameters.initial_stock
    state.on_order = state.piece = state.reviews_done = state.first_order = state.open_orders = state.decisions = 0
    state.demands, state.next_recorded = 0, -1
    state.done = False
    state.next_demand = _next_demand(demand, state, 0.0, next_wait(state), False)
    outcomes.time[copy] = outcomes.decided[copy] = outcomes.reward[copy] = 0.0
    outcomes.purchase_cost[copy] = outcomes.setup_cost[copy] = outcomes.holding_cost[copy] = 0.0
    outcomes.backorder_cost[copy] = outcomes.disposal_cost[copy] = 0.0
    outcomes.on_hand[copy] = parameters.initial_stock
    outcomes.backorders[copy] = outcomes.on_order[copy] = outcomes.ordered[copy] = 0
    outcomes.demand[copy] = outcomes.demands_before[copy] = 0
    outcomes.initial[copy] = outcomes.done[copy] = False


@compiled_in_place
def _weight(discount: float, time: float) -> float:
    return math.exp(-discount * time) if discount else 1.0


@compiled_in_place
def _place_order(parameters: Parameters, state: State, orders: Records, quantity: int, plain: bool) -> None:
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
    state.next_arrival = min(state.next_arrival, arrival)
    state.open_orders += 1
    state.on_order += quantity


@compiled_in_place
def _stock_costs(parameters: Parameters, discount: float, stock: int, start: float, end: float) -> tuple[float, float]:
    """The holding and the backorder cost of a stretch of time."""
    span = -_weight(discount, start) * math.expm1(-discount * (end - start)) / discount if discount else end - start
    return parameters.holding_cost * max(stock, 0) * span, parameters.backorder_cost * max(-stock, 0) * span


@compiled_in_place
def step(parameters: Parameters, demand: Demand, copies: Copies, copy: int, quantity: int, plain: bool) -> None:
    """Order ``quantity`` parts, then run to the next demand, review or the horizon.

    It works on local variables and writes its results last, which is much faster than updating the records as it goes.
    """
    state, orders, outcomes = copies.states[copy], copies.orders[copy], copies.outcomes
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
    while state.next_arrival <= end:
        order = orders[np.uint64(state.first_order)]
        held, waited = _stock_costs(parameters, discount, stock, time, order.arrival)
        holding, backorder, time, stock = holding + held, backorder + waited, order.arrival, stock + order.quantity
        state.on_order -= order.quantity
        state.first_order = (state.first_order + 1) & (len(orders) - 1)
        state.open_orders -= 1
        following = orders[np.uint64(state.first_order)].arrival
        state.next_arrival = following if state.open_orders else math.inf
    held, waited = _stock_costs(parameters, discount, stock, time, end)
    holding, backorder, on_order = holding + held, backorder + waited, state.on_order

    done, taken = end == parameters.horizon, 0
    if done:
        disposal = _weight(discount, end) * parameters.disposal_cost * max(stock, 0)
        state.done = True
    elif not plain and end == review:
        state.reviews_done += 1
    else:
        taken = _meet_customer(demand, state, end, copies.waits[copy], plain)
        stock, state.demands = stock - taken, demands + 1
    state.decisions += 1
    state.time, state.net_stock = end, stock

    outcomes.time[copy], outcomes.decided[copy] = end, start
    outcomes.reward[copy] = -(purchase + setup + holding + backorder + disposal)
    outcomes.purchase_cost[copy], outcomes.setup_cost[copy], outcomes.holding_cost[copy] = purchase, setup, holding
    outcomes.backorder_cost[copy], outcomes.disposal_cost[copy] = backorder, disposal
    outcomes.on_hand[copy], outcomes.backorders[copy], outcomes.on_order[copy] = max(stock, 0), max(-stock, 0), on_order
    outcomes.ordered[copy], outcomes.demand[copy], outcomes.demands_before[copy] = quantity, taken, demands
    outcomes.initial[copy], outcomes.done[copy] = initial, done


@compiled_in_place
def observe(parameters: Parameters, copies: Copies, copy: int, plain: bool) -> None:
    """Write what the agent sees of one copy."""
    state, orders, observation = copies.states[copy], copies.orders[copy], copies.observations[copy]
    observation[columns.REMAINING] = parameters.horizon - state.time
    observation[columns.POSITION] = state.net_stock + state.on_order
    observation[columns.INITIAL] = state.decisions == 0
    if not plain and parameters.count_column:
        observation[parameters.count_column] = state.demands
    if not plain and parameters.shows_pipeline:
        observation[columns.ON_HAND] = max(state.net_stock, 0)
        observation[columns.BACKORDERS] = max(-state.net_stock, 0)
        for age_bin in range(columns.AGE_BINS):
            observation[columns.FIRST_AGE_BIN + age_bin] = 0
        for slot in range(state.first_order, state.first_order + state.open_orders):
            order = orders[slot & (len(orders) - 1)]
            age_bin = int(min((state.time - order.placed) / parameters.age_bin_width, columns.AGE_BINS - 1))
            observation[columns.FIRST_AGE_BIN + age_bin] += order.quantity


@compiled_in_place
def quantity_of(parameters: Parameters, state: State, action: int) -> int:
    """The parts that an action orders."""
    if parameters.by_level:
        return int(max(action - 1 - state.net_stock - state.on_order, 0) * (action > 0))
    return action


@compiled_in_place
def _step_each(demand: Demand, copies: Copies, actions: Ints, plain: bool) -> bool:
    parameters, most_open = copies.parameters[0], 0
    for first in range(0, len(copies.states), _COPIES_IN_CACHE):
        end = min(first + _COPIES_IN_CACHE, len(copies.states))
        draw_waits(copies, first, end)
        for copy in range(np.uint64(first), np.uint64(end)):
            state = copies.states[copy]
            if state.done:
                begin(parameters, demand, state, copies.outcomes, copy)
            else:
                step(parameters, demand, copies, copy, quantity_of(parameters, state, actions[copy]), plain)
                most_open = max(most_open, state.open_orders)
            observe(parameters, copies, copy, plain)
    return bool(most_open == copies.orders.shape[1])


@compiled_in_place
def step_all(demand: Demand, copies: Copies, actions: Ints) -> bool:
    """Step each copy, or restart it if it had ended. Returns whether some ring of orders is now full."""
    if copies.parameters[0].is_plain and not len(demand.recorded_times):
        return _step_each(demand, copies, actions, True)
    return _step_each(demand, copies, actions, False)


@compiled_in_place
def begin_all(demand: Demand, copies: Copies, chosen: Bools) -> None:
    """Restart the chosen copies, and observe every copy."""
    for copy in range(len(copies.states)):
        if chosen[copy]:
            begin(copies.parameters[0], demand, copies.states[copy], copies.outcomes, copy)
        observe(copies.parameters[0], copies, copy, False)
