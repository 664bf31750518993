"""Giving a copy a problem of its own, by writing its row of the parameters that the part's step reads."""

import numpy as np

from finalphase.envs.core.streams import PROBLEM_STREAM, STRIDE, scramble, uniform
from finalphase.envs.part.lookahead import charge_step
from finalphase.envs.part.records import Parameters, State
from finalphase.envs.ranges.problem import LOGARITHMIC, between
from finalphase.support.arrays import Bools, Floats, Records
from finalphase.support.compiling import compiled, compiled_inline

_between = compiled(between)
INITIAL_STOCK = len(LOGARITHMIC)  # a copy's row of quantities holds the six of its problem, and then this


@compiled
def draw_problems(
    states: Records, bounds: Floats, chosen: Bools | None, quantities: Floats, parameters: Records
) -> None:
    """Draw the chosen copies' next problems, each within its own ``bounds``. None chooses those that have ended."""
    for copy in range(len(states)):
        is_chosen = states[copy].done if chosen is None else chosen[copy]
        if is_chosen:
            _draw_quantities(states[copy], bounds[copy], quantities[copy])
            _set_parameters(quantities[copy], parameters[copy])


@compiled
def set_problems(chosen: Bools, quantities: Floats, parameters: Records) -> None:
    """Give each chosen copy the problem that its row of ``quantities`` describes."""
    for copy in range(len(parameters)):
        if chosen[copy]:
            _set_parameters(quantities[copy], parameters[copy])


@compiled_inline
def _draw_quantities(state: State, bounds: Floats, quantities: Floats) -> None:
    stream = scramble(state.episode_stream ^ PROBLEM_STREAM)
    for place in range(len(LOGARITHMIC)):
        share = uniform(stream + STRIDE * np.uint64(place))
        quantities[place] = _between(bounds[place, 0], bounds[place, 1], LOGARITHMIC[place], share)
    quantities[INITIAL_STOCK] = 0


@compiled_inline
def _set_parameters(quantities: Floats, parameters: Parameters) -> None:
    demand_rate, lead_time, late_price, holding_cost, backorder_ratio, disposal_cost, initial_stock = quantities
    parameters.rate_scale = demand_rate
    parameters.lead_time = lead_time
    parameters.late_price = late_price
    parameters.holding_cost = holding_cost
    parameters.backorder_cost = backorder_ratio * holding_cost
    parameters.disposal_cost = disposal_cost
    parameters.initial_stock = int(initial_stock)
    parameters.shows_problem = True
    for place in range(len(LOGARITHMIC)):
        parameters.shown[place] = quantities[place]


@compiled
def charge_each(parameter_rows: Records, knots: Records, outcomes: Records) -> None:
    """Replace each step's realized reward by the expected one. The four ``knots`` are written over."""
    for copy in range(len(parameter_rows)):
        parameters = parameter_rows[copy]
        # At a constant rate, lead-time demand rises from 0, stays level, and falls to 0 at the horizon.
        last_charge = 1 - parameters.lead_time
        knots[0].time = -parameters.lead_time
        knots[1].time = min(last_charge, 0.0)
        knots[2].time = max(last_charge, 0.0)
        knots[3].time = 1.0
        knots[1].ahead = knots[2].ahead = parameters.rate_scale * min(parameters.lead_time, 1.0)
        charge_step(parameters, knots, None, outcomes[copy])
