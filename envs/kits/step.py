"""The dynamics of the depot and its kits. `step` is the model: it runs one copy from a decision to the next.

The environments enter through the functions at the end.
"""

import math
from typing import Any

from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING
from finalphase.envs.core.streams import STRIDE, start_streams, uniform
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER, KitOutcome, KitParameters, KitState
from finalphase.support.arrays import Bools, Ints, Observations, Records
from finalphase.support.compiling import compiled, compiled_inline


@compiled_inline
def step(parameters: KitParameters, state: KitState, action: Ints, outcome: KitOutcome) -> None:
    """Order and move parts, then run to the next call, the next delivery or the horizon."""
    _open_outcome(state, outcome)

    # Buy, and move parts between the depot and the kits.
    outcome.initial = state.decisions == 0
    outcome.ordered = _order(parameters, state, action[0])
    price = parameters.initial_price if outcome.initial else parameters.late_price
    outcome.purchase_cost = price * outcome.ordered
    outcome.transfer_cost = parameters.transfer_cost * _move_parts(state, action)
    outcome.kits_chosen = state.kits

    # Wait for the next event. Meanwhile stock and waiting calls cost money.
    next_delivery = state.time + state.delivery_wait / state.on_order if state.on_order > 0 else math.inf
    end = min(state.next_call, next_delivery, parameters.horizon)
    span = end - state.time
    outcome.holding_cost = parameters.holding_cost * max(state.depot, 0) * span
    outcome.backorder_cost = parameters.backorder_cost * max(-state.depot, 0) * span
    outcome.kit_holding_cost = parameters.kit_holding_cost * state.in_kits * span
    state.delivery_wait = max(state.delivery_wait - state.on_order * span, 0.0)
    state.time = end

    # Meet the event that ends the step.
    if end == parameters.horizon:
        outcome.disposal_cost = parameters.disposal_cost * (max(state.depot, 0) + state.in_kits)
        state.done = True
    elif end == state.next_call:
        outcome.demand = 1
        outcome.caller = state.next_caller + 1
        # The part comes from the repairer's kit if it is there, and else from the depot at a second visit.
        from_kit = (state.kits >> state.next_caller) & 1
        state.kits ^= from_kit << state.next_caller
        state.in_kits -= from_kit
        state.depot -= 1 - from_kit
        outcome.second_visit_cost = parameters.second_visit_cost * (1 - from_kit)
        _draw_call(parameters, state)
    else:
        outcome.delivered = 1
        state.on_order -= 1
        state.depot += 1
        _draw_delivery(parameters, state)
    state.decisions += 1

    stock_cost = outcome.holding_cost + outcome.backorder_cost + outcome.kit_holding_cost + outcome.disposal_cost
    outcome.reward = -(outcome.purchase_cost + outcome.transfer_cost + outcome.second_visit_cost + stock_cost)
    _close_outcome(state, outcome)


@compiled_inline
def reset(parameters: KitParameters, state: KitState, outcome: KitOutcome) -> None:
    """Start the copy's next episode."""
    start_streams(state)
    state.time = 0.0
    state.depot = state.on_order = state.kits = state.in_kits = state.decisions = 0
    state.done = False
    _draw_call(parameters, state)
    _draw_delivery(parameters, state)
    _open_outcome(state, outcome)
    _close_outcome(state, outcome)


@compiled_inline
def observe(parameters: KitParameters, state: KitState, seen: Observations) -> None:
    """Write what the agent sees of one copy."""
    seen[REMAINING] = parameters.horizon - state.time
    seen[POSITION] = state.depot + state.on_order + state.in_kits
    seen[INITIAL] = state.decisions == 0
    seen[DEPOT] = state.depot
    seen[ON_ORDER] = state.on_order
    for kit in range(len(seen) - FIRST_KIT):
        seen[FIRST_KIT + kit] = (state.kits >> kit) & 1


@compiled_inline
def _order(parameters: KitParameters, state: KitState, action: int) -> int:
    """Buy what the action asks for, as far as ``max_on_order`` allows. Returns the parts bought."""
    quantity = action
    if parameters.by_level and action > 0:
        position = state.depot + state.on_order + state.in_kits
        quantity = max(action - 1 - position, 0)
    if state.decisions == 0:  # the first order is there at once
        state.depot += quantity
        return quantity
    quantity = min(quantity, parameters.max_on_order - state.on_order)
    state.on_order += quantity
    return quantity


@compiled_inline
def _move_parts(state: KitState, action: Ints) -> int:
    """Empty the kits that should be empty, then fill others while the depot has stock. Returns the parts moved."""
    kits = state.kits
    returned = 0
    filled = 0
    # Each move is 0 or 1, from arithmetic: a branch on random actions would be mispredicted half the time.
    for kit in range(len(action) - 1):
        is_full = (kits >> kit) & 1
        move = is_full * (1 - action[kit + 1])
        kits ^= move << kit
        returned += move
    for kit in range(len(action) - 1):
        is_full = (kits >> kit) & 1
        depot_has_one = state.depot + returned > filled
        move = action[kit + 1] * (1 - is_full) * depot_has_one
        kits ^= move << kit
        filled += move
    state.kits = kits
    state.depot += returned - filled
    state.in_kits += filled - returned
    return returned + filled


@compiled_inline
def _draw_call(parameters: KitParameters, state: KitState) -> None:
    """Draw when the next call comes, and to which repairer."""
    total_rate = parameters.summed_rates[parameters.kits - 1]
    state.demand_stream += STRIDE
    state.next_call = state.time - math.log(uniform(state.demand_stream)) / total_rate
    state.demand_stream += STRIDE
    point = uniform(state.demand_stream) * total_rate
    caller = 0
    for kit in range(parameters.kits - 1):
        caller += point >= parameters.summed_rates[kit]
    state.next_caller = caller


@compiled_inline
def _draw_delivery(parameters: KitParameters, state: KitState) -> None:
    """Exponential times have no memory, so one clock that runs faster with more parts open serves them all."""
    state.lead_time_stream += STRIDE
    state.delivery_wait = -math.log(uniform(state.lead_time_stream)) * parameters.lead_time


@compiled_inline
def _open_outcome(state: KitState, outcome: KitOutcome) -> None:
    """Note where the step starts. Nothing has happened in it yet."""
    outcome.decided = state.time
    outcome.depot_before = state.depot
    outcome.on_order_before = state.on_order
    outcome.kits_before = outcome.kits_chosen = state.kits
    outcome.initial = False
    outcome.ordered = outcome.demand = outcome.caller = outcome.delivered = 0
    outcome.purchase_cost = outcome.transfer_cost = outcome.second_visit_cost = outcome.disposal_cost = 0.0
    outcome.holding_cost = outcome.backorder_cost = outcome.kit_holding_cost = outcome.reward = 0.0


@compiled_inline
def _close_outcome(state: KitState, outcome: KitOutcome) -> None:
    """Note where the step ends."""
    outcome.time = state.time
    outcome.on_hand = max(state.depot, 0)
    outcome.backorders = max(-state.depot, 0)
    outcome.on_order = state.on_order
    outcome.in_kits = state.in_kits
    outcome.done = state.done


# The entry points. Each array has a row for each copy, but ``parameters`` has one for all.


@compiled
def step_one(
    parameters: Records, states: Records, outcomes: Records, observations: Observations, actions: Ints
) -> tuple[tuple[Any, ...], float, bool]:
    """Step the only copy. Returns the values of its info, its reward, and whether its episode has ended."""
    outcome = outcomes[0]
    step(parameters[0], states[0], actions[0], outcome)
    observe(parameters[0], states[0], observations[0])
    of_depot = (outcome.purchase_cost, outcome.holding_cost, outcome.backorder_cost, outcome.disposal_cost)
    of_kits = (outcome.kit_holding_cost, outcome.second_visit_cost, outcome.transfer_cost)
    stock = (outcome.on_hand, outcome.backorders, outcome.on_order, outcome.in_kits)
    events = (outcome.ordered, outcome.demand, outcome.caller, outcome.delivered)
    return (outcome.time, *of_depot, *of_kits, *stock, *events), outcome.reward, outcome.done


@compiled
def advance(
    parameters: Records,
    states: Records,
    outcomes: Records,
    observations: Observations,
    actions: Ints | None,
    chosen: Bools | None,
) -> None:
    """Restart the chosen copies, step the others if there are actions, and observe all. None chooses the ended."""
    for copy in range(len(states)):
        restarts = states[copy].done if chosen is None else chosen[copy]
        if restarts:
            reset(parameters[0], states[copy], outcomes[copy])
        elif actions is not None:
            step(parameters[0], states[copy], actions[copy], outcomes[copy])
        observe(parameters[0], states[copy], observations[copy])


@compiled
def draw_futures(parameters: Records, states: Records, observations: Observations) -> None:
    """Draw each copy's next call and delivery again, and observe it. Neither depends on how long it has waited."""
    for copy in range(len(states)):
        _draw_call(parameters[0], states[copy])
        _draw_delivery(parameters[0], states[copy])
        observe(parameters[0], states[copy], observations[copy])
