"""The dynamics of the depot and its kits."""

import math
from typing import NamedTuple

from finalphase.envs.core import columns
from finalphase.envs.core.streams import STRIDE, start_streams, uniform
from finalphase.envs.kits.records import DEPOT, FIRST_KIT, ON_ORDER, KitOutcomes, KitParameters, KitState
from finalphase.support.arrays import Bools, Floats, Ints, Observations, Records
from finalphase.support.compiling import compiled_in_place


class KitCopies(NamedTuple):
    """All that a step reads and writes."""

    parameters: Records
    summed_rates: Floats  # the running sum of the repairers' rates
    states: Records
    observations: Observations
    outcomes: KitOutcomes


@compiled_in_place
def _draw_call(summed_rates: Floats, state: KitState) -> None:
    state.demand_stream += STRIDE
    state.next_call = state.time - math.log(uniform(state.demand_stream)) / summed_rates[-1]
    state.demand_stream += STRIDE
    point = uniform(state.demand_stream) * summed_rates[-1]
    state.next_caller = 0
    for kit in range(len(summed_rates) - 1):
        state.next_caller += point >= summed_rates[kit]


@compiled_in_place
def _draw_delivery(parameters: KitParameters, state: KitState) -> None:
    # Exponential times have no memory, so one clock that runs faster with more parts open serves them all.
    state.lead_time_stream += STRIDE
    state.delivery_wait = -math.log(uniform(state.lead_time_stream)) * parameters.lead_time


@compiled_in_place
def _open_outcome(state: KitState, outcomes: KitOutcomes, copy: int) -> None:
    outcomes.decided[copy], outcomes.initial[copy] = state.time, False
    outcomes.depot_before[copy], outcomes.on_order_before[copy] = state.depot, state.on_order
    outcomes.kits_before[copy] = outcomes.kits_chosen[copy] = state.kits
    outcomes.reward[copy] = outcomes.purchase_cost[copy] = outcomes.holding_cost[copy] = 0.0
    outcomes.backorder_cost[copy] = outcomes.disposal_cost[copy] = outcomes.kit_holding_cost[copy] = 0.0
    outcomes.second_visit_cost[copy] = outcomes.transfer_cost[copy] = 0.0
    outcomes.ordered[copy] = outcomes.demand[copy] = outcomes.caller[copy] = outcomes.delivered[copy] = 0


@compiled_in_place
def _close_outcome(state: KitState, outcomes: KitOutcomes, copy: int) -> None:
    outcomes.time[copy], outcomes.done[copy] = state.time, state.done
    outcomes.on_hand[copy], outcomes.backorders[copy] = max(state.depot, 0), max(-state.depot, 0)
    outcomes.on_order[copy], outcomes.in_kits[copy] = state.on_order, state.in_kits


@compiled_in_place
def _begin(copies: KitCopies, copy: int) -> None:
    state = copies.states[copy]
    start_streams(state)
    state.time = 0.0
    state.depot = state.on_order = state.kits = state.in_kits = state.decisions = 0
    state.done = False
    _draw_call(copies.summed_rates, state)
    _draw_delivery(copies.parameters[0], state)
    _open_outcome(state, copies.outcomes, copy)
    _close_outcome(state, copies.outcomes, copy)


@compiled_in_place
def _order(parameters: KitParameters, state: KitState, action: int) -> int:
    """Buy what the action asks for, as far as ``max_on_order`` allows. Returns the parts bought."""
    if parameters.by_level:
        action = max(action - 1 - state.depot - state.on_order - state.in_kits, 0) * (action > 0)
    if state.decisions == 0:
        state.depot += action
        return action
    ordered = min(action, parameters.max_on_order - state.on_order)
    state.on_order += ordered
    return ordered


@compiled_in_place
def _move_parts(state: KitState, wanted: Ints) -> int:
    """Empty the kits that should be empty, then fill others while the depot has stock. Returns the parts moved."""
    kits, returned, filled = state.kits, 0, 0
    # Each move is 0 or 1, from arithmetic: a branch on random actions would be mispredicted half the time.
    for kit in range(len(wanted)):
        move = ((kits >> kit) & 1) * (1 - wanted[kit])
        kits ^= move << kit
        returned += move
    for kit in range(len(wanted)):
        move = wanted[kit] * (1 - ((kits >> kit) & 1)) * (state.depot + returned > filled)
        kits ^= move << kit
        filled += move
    state.kits = kits
    state.depot += returned - filled
    state.in_kits += filled - returned
    return returned + filled


@compiled_in_place
def _step(copies: KitCopies, copy: int, action: Ints) -> None:
    """Order and move parts, then run to the next call, the next delivery or the horizon."""
    parameters, state, outcomes = copies.parameters[0], copies.states[copy], copies.outcomes
    _open_outcome(state, outcomes, copy)
    initial, ordered = state.decisions == 0, _order(parameters, state, action[0])
    purchase = (parameters.initial_price if initial else parameters.late_price) * ordered
    transfer = parameters.transfer_cost * _move_parts(state, action[1:])
    state.decisions += 1
    outcomes.initial[copy], outcomes.ordered[copy], outcomes.kits_chosen[copy] = initial, ordered, state.kits

    delivery = state.time + state.delivery_wait / state.on_order if state.on_order else math.inf
    end = min(state.next_call, delivery, parameters.horizon)
    span, state.time = end - state.time, end
    holding = parameters.holding_cost * max(state.depot, 0) * span
    backorder = parameters.backorder_cost * max(-state.depot, 0) * span
    kit_holding = parameters.kit_holding_cost * state.in_kits * span
    disposal = second_visit = 0.0
    state.delivery_wait = max(state.delivery_wait - state.on_order * span, 0.0)
    if end == parameters.horizon:
        disposal = parameters.disposal_cost * (max(state.depot, 0) + state.in_kits)
        state.done = True
    elif end == state.next_call:
        outcomes.demand[copy], outcomes.caller[copy] = 1, state.next_caller + 1
        carried = (state.kits >> state.next_caller) & 1
        state.kits ^= carried << state.next_caller
        state.in_kits -= carried
        state.depot -= 1 - carried
        second_visit = parameters.second_visit_cost * (1 - carried)
        _draw_call(copies.summed_rates, state)
    else:
        outcomes.delivered[copy] = 1
        state.on_order -= 1
        state.depot += 1
        _draw_delivery(parameters, state)
    outcomes.purchase_cost[copy], outcomes.transfer_cost[copy] = purchase, transfer
    outcomes.holding_cost[copy], outcomes.backorder_cost[copy] = holding, backorder
    outcomes.kit_holding_cost[copy], outcomes.disposal_cost[copy] = kit_holding, disposal
    outcomes.second_visit_cost[copy] = second_visit
    outcomes.reward[copy] = -(purchase + transfer + second_visit + (holding + backorder + kit_holding + disposal))
    _close_outcome(state, outcomes, copy)


@compiled_in_place
def _observe(copies: KitCopies, copy: int) -> None:
    state, observation = copies.states[copy], copies.observations[copy]
    observation[columns.REMAINING] = copies.parameters[0].horizon - state.time
    observation[columns.POSITION] = state.depot + state.on_order + state.in_kits
    observation[columns.INITIAL] = state.decisions == 0
    observation[DEPOT] = state.depot
    observation[ON_ORDER] = state.on_order
    for kit in range(len(observation) - FIRST_KIT):
        observation[FIRST_KIT + kit] = (state.kits >> kit) & 1


@compiled_in_place
def step_all(copies: KitCopies, actions: Ints) -> None:
    """Step each copy, or restart it if it had ended."""
    for copy in range(len(copies.states)):
        if copies.states[copy].done:
            _begin(copies, copy)
        else:
            _step(copies, copy, actions[copy])
        _observe(copies, copy)


@compiled_in_place
def begin_all(copies: KitCopies, chosen: Bools) -> None:
    """Restart the chosen copies, and observe every copy."""
    for copy in range(len(copies.states)):
        if chosen[copy]:
            _begin(copies, copy)
        _observe(copies, copy)
