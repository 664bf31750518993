"""The dynamics of the depot and its kits. Bit k of ``kits`` says that repairer k, from 0, carries the part.

``rates`` holds the running sum of the repairers' rates. ``depot`` is the depot's stock less the waiting calls.
"""

import math

import numpy as np

from finalphase.envs import columns
from finalphase.envs.streams import STRIDE, start_streams, uniform
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Record, Records, record_type
from finalphase.support.compiling import compiled_in_place

COST_KINDS = ("purchase", "holding", "backorder", "disposal", "kit_holding", "second_visit", "transfer")
_COSTS = tuple(f"{kind}_cost" for kind in COST_KINDS)
_COUNTS = ("on_hand", "backorders", "on_order", "in_kits", "ordered", "demand", "caller", "delivered")
INFO_KEYS = ("time", *_COSTS, *_COUNTS)

PARAMETERS = record_type(
    f8="lead_time horizon initial_price late_price holding_cost backorder_cost disposal_cost "
    "kit_holding_cost second_visit_cost transfer_cost",
    i8="max_on_order",
)
# `delivery_wait` is the sum over open parts of the time that must still pass until one of them arrives.
STATE = record_type(
    f8="time next_call delivery_wait",
    i8="depot on_order kits in_kits next_caller decisions",
    u8="episode_stream demand_stream lead_time_stream",
    b1="done",
)
# What one step did: the info, then the state that the decision met, and the kits that it left.
OUTCOME = np.dtype(
    [
        *((name, "f8") for name in ("time", *_COSTS)),
        *((name, "i8") for name in _COUNTS),
        *((name, "f8") for name in ("reward", "decided")),
        *((name, "i4") for name in ("depot_before", "on_order_before", "kits_before", "kits_chosen")),
        *((name, "?") for name in ("initial", "done")),
    ],
    align=True,
)


@compiled_in_place
def _draw_call(rates: Floats, state: Record) -> None:
    state.demand_stream += STRIDE
    state.next_call = state.time - math.log(uniform(state.demand_stream)) / rates[-1]
    state.demand_stream += STRIDE
    point = uniform(state.demand_stream) * rates[-1]
    state.next_caller = 0
    for kit in range(len(rates) - 1):
        state.next_caller += point >= rates[kit]


@compiled_in_place
def _draw_delivery(parameters: Record, state: Record) -> None:
    # Exponential times have no memory, so one clock that runs faster with more parts open serves them all.
    state.lead_time_stream += STRIDE
    state.delivery_wait = -math.log(uniform(state.lead_time_stream)) * parameters.lead_time


@compiled_in_place
def _open_outcome(state: Record, outcome: Record) -> None:
    outcome.decided, outcome.initial = state.time, False
    outcome.depot_before, outcome.on_order_before = state.depot, state.on_order
    outcome.kits_before = outcome.kits_chosen = state.kits
    outcome.reward = outcome.purchase_cost = outcome.holding_cost = outcome.backorder_cost = 0.0
    outcome.disposal_cost = outcome.kit_holding_cost = outcome.second_visit_cost = outcome.transfer_cost = 0.0
    outcome.ordered = outcome.demand = outcome.caller = outcome.delivered = 0


@compiled_in_place
def _close_outcome(state: Record, outcome: Record) -> None:
    outcome.time, outcome.done = state.time, state.done
    outcome.on_hand, outcome.backorders = max(state.depot, 0), max(-state.depot, 0)
    outcome.on_order, outcome.in_kits = state.on_order, state.in_kits


@compiled_in_place
def _begin(parameters: Record, rates: Floats, state: Record, outcome: Record) -> None:
    start_streams(state)
    state.time = 0.0
    state.depot = state.on_order = state.kits = state.in_kits = state.decisions = 0
    state.done = False
    _draw_call(rates, state)
    _draw_delivery(parameters, state)
    _open_outcome(state, outcome)
    _close_outcome(state, outcome)


@compiled_in_place
def _decide(parameters: Record, state: Record, action: Ints, outcome: Record) -> None:
    if state.decisions == 0:
        outcome.initial, outcome.ordered = True, action[0]
        outcome.purchase_cost = parameters.initial_price * outcome.ordered
        state.depot += outcome.ordered
    else:
        outcome.ordered = min(action[0], parameters.max_on_order - state.on_order)
        outcome.purchase_cost = parameters.late_price * outcome.ordered
        state.on_order += outcome.ordered
    kits, depot, returned, filled = state.kits, state.depot, 0, 0
    for kit in range(len(action) - 1):
        move = (kits >> kit) & 1 & (action[1 + kit] ^ 1)
        kits ^= move << kit
        returned += move
    depot += returned
    for kit in range(len(action) - 1):
        move = action[1 + kit] & ((kits >> kit) ^ 1) & (depot > filled)
        kits ^= move << kit
        filled += move
    state.kits, state.depot = kits, depot - filled
    state.in_kits += filled - returned
    state.decisions += 1
    outcome.transfer_cost, outcome.kits_chosen = parameters.transfer_cost * (returned + filled), kits


@compiled_in_place
def _step(parameters: Record, rates: Floats, state: Record, action: Ints, outcome: Record) -> None:
    """Order and move parts, then run to the next call, the next delivery or the horizon."""
    _open_outcome(state, outcome)
    _decide(parameters, state, action, outcome)
    delivery = state.time + state.delivery_wait / state.on_order if state.on_order else math.inf
    end = min(state.next_call, delivery, parameters.horizon)
    span, state.time = end - state.time, end
    outcome.holding_cost = parameters.holding_cost * max(state.depot, 0) * span
    outcome.backorder_cost = parameters.backorder_cost * max(-state.depot, 0) * span
    outcome.kit_holding_cost = parameters.kit_holding_cost * state.in_kits * span
    state.delivery_wait = max(state.delivery_wait - state.on_order * span, 0.0)
    if end == parameters.horizon:
        outcome.disposal_cost = parameters.disposal_cost * (max(state.depot, 0) + state.in_kits)
        state.done = True
    elif end == state.next_call:
        outcome.demand, outcome.caller = 1, state.next_caller + 1
        carried = (state.kits >> state.next_caller) & 1
        state.kits ^= carried << state.next_caller
        state.in_kits -= carried
        state.depot -= 1 - carried
        outcome.second_visit_cost = parameters.second_visit_cost * (1 - carried)
        _draw_call(rates, state)
    else:
        outcome.delivered = 1
        state.on_order -= 1
        state.depot += 1
        _draw_delivery(parameters, state)
    stock_costs = outcome.holding_cost + outcome.backorder_cost + outcome.kit_holding_cost + outcome.disposal_cost
    outcome.reward = -(outcome.purchase_cost + outcome.transfer_cost + outcome.second_visit_cost + stock_costs)
    _close_outcome(state, outcome)


@compiled_in_place
def _observe(parameters: Record, state: Record, observation: Observations) -> None:
    observation[columns.REMAINING] = parameters.horizon - state.time
    observation[columns.POSITION] = state.depot + state.on_order + state.in_kits
    observation[columns.INITIAL] = state.decisions == 0
    observation[columns.DEPOT] = state.depot
    observation[columns.ON_ORDER] = state.on_order
    for kit in range(len(observation) - columns.FIRST_KIT):
        observation[columns.FIRST_KIT + kit] = (state.kits >> kit) & 1


@compiled_in_place
def step_all(
    parameter_rows: Records,
    rates: Floats,
    states: Records,
    actions: Ints,
    observations: Observations,
    outcomes: Records,
    rewards: Floats,
    done: Bools,
) -> None:
    """Step each copy, or restart it if it had ended."""
    for copy in range(len(states)):
        if states[copy].done:
            _begin(parameter_rows[0], rates, states[copy], outcomes[copy])
        else:
            _step(parameter_rows[0], rates, states[copy], actions[copy], outcomes[copy])
        rewards[copy], done[copy] = outcomes[copy].reward, states[copy].done
        _observe(parameter_rows[0], states[copy], observations[copy])


@compiled_in_place
def begin_all(
    parameter_rows: Records,
    rates: Floats,
    states: Records,
    chosen: Bools,
    observations: Observations,
    outcomes: Records,
) -> None:
    """Restart the chosen copies, and observe every copy."""
    for copy in range(len(states)):
        if chosen[copy]:
            _begin(parameter_rows[0], rates, states[copy], outcomes[copy])
        _observe(parameter_rows[0], states[copy], observations[copy])
