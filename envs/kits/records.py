"""What the step of a depot with kits reads and writes. In a mask of kits, bit k is the kit of repairer k, from 0."""

from typing import Annotated

import numpy as np

from finalphase.envs.core.fields import SharedParameters, columns_of
from finalphase.envs.core.streams import Streams
from finalphase.envs.kits.problem import MAX_KITS, KitProblem
from finalphase.support.arrays import Bools, Floats, Ints, Record, Records

# The columns of an observation that follow the shared three.
DEPOT = 3
ON_ORDER = 4
FIRST_KIT = 5


class KitParameters(SharedParameters):
    """The numbers of a `KitProblem`."""

    kit_holding_cost: float
    second_visit_cost: float
    transfer_cost: float
    max_on_order: int
    kits: int
    summed_rates: Annotated[Floats, (np.float64, MAX_KITS)]  # the running sum of the repairers' rates of calls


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


class KitOutcome(Record):
    """What a step did in one copy. It begins with the step's info."""

    time: float  # at the end of the step, like the four stock figures
    purchase_cost: float
    holding_cost: float
    backorder_cost: float
    disposal_cost: float
    kit_holding_cost: float
    second_visit_cost: float
    transfer_cost: float
    on_hand: int  # at the depot
    backorders: int
    on_order: int
    in_kits: int
    ordered: int
    demand: int  # 1 if the step ended in a call
    caller: int  # the repairer who was called, from 1; 0 for none
    delivered: int  # 1 if the step ended in a delivery
    reward: float
    decided: float  # the time at its start
    depot_before: int  # this and the next two are the state that the decision met
    on_order_before: int
    kits_before: int
    kits_chosen: int  # the mask of the full kits just after the decision
    initial: bool  # it is its episode's first step
    done: bool  # it is its episode's last step


class KitOutcomes(columns_of(KitOutcome)):  # type: ignore[misc]
    """The `KitOutcome` of many steps, as a column for each field."""

    def carries(self, kit: Ints | int) -> Ints:
        """1 where this kit, counted from 0, was full after the decision."""
        return np.asarray((self.kits_chosen >> kit) & 1)

    @property
    def served_from_kit(self) -> Bools:
        """Whether the step ended in a call to a repairer who carried the part."""
        return np.asarray((self.caller > 0) & (self.carries(np.maximum(self.caller - 1, 0)) == 1))


def parameter_record(problem: KitProblem, by_level: bool = False) -> Records:
    """The `KitParameters` of a problem, as an array of one."""
    parameters = KitParameters.filled_from(problem.to_dict() | {"kits": problem.kits}, by_level)
    parameters["summed_rates"][0, : problem.kits] = np.cumsum(problem.demand_rates)
    return parameters
