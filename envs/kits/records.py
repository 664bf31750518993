"""What the compiled dynamics of a depot with kits read and write. Bit k of a mask of kits is repairer k's, from 0."""

from typing import NamedTuple

import numpy as np

from finalphase.envs.core.streams import Streams
from finalphase.envs.kits.problem import KitProblem
from finalphase.support.arrays import Bools, Floats, Ints, Record, Records

# The columns of an observation that follow the shared three.
DEPOT, ON_ORDER, FIRST_KIT = 3, 4, 5

COST_KINDS = ("purchase", "holding", "backorder", "disposal", "kit_holding", "second_visit", "transfer")
_COUNTS = ("on_hand", "backorders", "on_order", "in_kits", "ordered", "demand", "caller", "delivered")
INFO_KEYS = ("time", *(f"{kind}_cost" for kind in COST_KINDS), *_COUNTS)


class KitParameters(Record):
    """The numbers of a `KitProblem`, but for its rates."""

    lead_time: float
    horizon: float
    initial_price: float
    late_price: float
    holding_cost: float
    backorder_cost: float
    disposal_cost: float
    kit_holding_cost: float
    second_visit_cost: float
    transfer_cost: float
    max_on_order: int
    by_level: bool  # an action begins with a level, not a quantity


class KitState(Streams):
    """One copy, at a decision."""

    time: float
    next_call: float
    delivery_wait: float  # the sum over open parts of the time that must still pass until one of them arrives
    depot: int  # its stock less the waiting calls
    on_order: int
    kits: int  # the mask of the full ones
    in_kits: int
    next_caller: int
    decisions: int
    done: bool


class KitOutcomes(NamedTuple):
    """What a step did in each copy: the info, then the state that the decision met, and the kits that it left."""

    time: Floats
    purchase_cost: Floats
    holding_cost: Floats
    backorder_cost: Floats
    disposal_cost: Floats
    kit_holding_cost: Floats
    second_visit_cost: Floats
    transfer_cost: Floats
    on_hand: Ints
    backorders: Ints
    on_order: Ints
    in_kits: Ints
    ordered: Ints
    demand: Ints
    caller: Ints  # from 1; 0 for none
    delivered: Ints
    reward: Floats
    decided: Floats
    depot_before: Ints
    on_order_before: Ints
    kits_before: Ints
    kits_chosen: Ints
    initial: Bools
    done: Bools

    def carries(self, kit: Ints | int) -> Ints:
        """1 where this kit, counted from 0, was full after the decision."""
        return (self.kits_chosen >> kit) & 1

    @property
    def served_from_kit(self) -> Bools:
        """Whether the step ended in a call to a repairer who carried the part."""
        return np.asarray((self.caller > 0) & (self.carries(np.maximum(self.caller - 1, 0)) == 1))


def parameter_record(problem: KitProblem, by_level: bool = False) -> Records:
    """The `KitParameters` of a problem, as an array of one."""
    parameters = KitParameters.zeros(1)
    for name in {*KitParameters.__annotations__} & {*problem.field_names()}:
        parameters[name] = getattr(problem, name)
    parameters["by_level"] = by_level
    return parameters
