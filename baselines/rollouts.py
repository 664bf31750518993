"""Fast simulation of a schedule, for problems whose costs cannot be computed."""

import math

import numpy as np

from finalphase.baselines.schedule import SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.core.modes import Modes
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.demand.law import count_ceiling
from finalphase.envs.part.dynamics import Copies, Demand, begin, next_wait, step
from finalphase.envs.part.records import Order
from finalphase.envs.part.simulator import PartSimulator
from finalphase.support.arrays import Floats
from finalphase.support.compiling import call_unchecked, compiled_in_place

_TUNING_STEPS = 800_000
_JUDGING_STEPS = 16_000_000


class Rollouts:
    """Plays every policy on the same demands and lead times: about ``steps`` decisions, fixed by ``purpose``."""

    def __init__(self, problem: Problem, purpose: str = "tuning", steps: int = _TUNING_STEPS) -> None:
        self._simulator = PartSimulator(Modes(problem), 1)
        self._seed = derived_seed(0, purpose)
        self._episodes = max(steps // int(problem.total_demand + problem.review_count + 2), 30)
        most_orders = count_ceiling(problem.total_demand, problem.demand_rate_cv) + problem.review_count + 2
        self._simulator.orders = Order.zeros((1, 1 << most_orders.bit_length()))

    def costs(self, policy: SchedulePolicy) -> Floats:
        """The cost of each episode."""
        simulator, schedule = self._simulator, policy.schedule
        simulator.seed([self._seed], np.random.default_rng(self._seed))
        table = np.array([[-math.inf, *schedule.switches], schedule.levels, schedule.reorder_levels])
        costs = np.zeros(self._episodes)
        call_unchecked(_play, simulator.demand, simulator.arrays, table, policy.first_order, costs)
        return costs

    def mean_cost(self, policy: SchedulePolicy) -> float:
        """The mean cost of an episode."""
        return float(self.costs(policy).mean())


def judged(policy: SchedulePolicy, kind: str) -> Solution:
    """The policy with its cost on episodes that no tuning has seen."""
    costs = Rollouts(policy.problem, "judging", _JUDGING_STEPS).costs(policy)
    return Solution(policy, kind, costs.mean(), costs.std(ddof=1) / math.sqrt(len(costs)))


@compiled_in_place
def _play(demand: Demand, copies: Copies, table: Floats, first_order: int, costs: Floats) -> None:
    """A search plays hundreds of schedules, so this loop is compiled together with the schedule's look-up."""
    parameters, state = copies.parameters[0], copies.states[0]
    for episode in range(len(costs)):
        begin(parameters, demand, state, copies.outcomes, 0)
        quantity, entry = first_order, table.shape[1] - 1
        while not state.done:
            copies.waits[0] = next_wait(state)
            step(parameters, demand, copies, 0, quantity, False)
            costs[episode] -= copies.outcomes.reward[0]
            while table[0, entry] >= parameters.horizon - state.time:
                entry -= 1
            position = state.net_stock + state.on_order
            quantity = int(table[1, entry]) - position if position <= table[2, entry] else 0
