"""Fast simulation of a schedule, for problems whose costs cannot be computed."""

import math

import numpy as np

from finalphase.baselines.schedule import SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.demand import demand_ceiling
from finalphase.envs.dynamics import begin, next_wait, step
from finalphase.envs.modes import Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.records import ORDER
from finalphase.envs.streams import derived_seed
from finalphase.support.arrays import Floats, Records
from finalphase.support.compiling import compiled_in_place

_TUNING_STEPS = 800_000
_JUDGING_STEPS = 16_000_000


class Rollouts:
    """Plays every policy on the same demands and lead times: about ``steps`` decisions, fixed by ``purpose``."""

    def __init__(self, problem: Problem, purpose: str = "tuning", steps: int = _TUNING_STEPS) -> None:
        self._simulator = PartSimulator(Modes(problem), 1)
        self._seed = derived_seed(0, purpose)
        self._episodes = max(steps // int(problem.total_demand + problem.review_count + 2), 30)
        most_orders = demand_ceiling(problem.total_demand, problem.demand_rate_cv) + problem.review_count + 2
        self._orders = np.zeros(1 << most_orders.bit_length(), ORDER)

    def costs(self, policy: SchedulePolicy) -> Floats:
        """The cost of each episode."""
        simulator, schedule = self._simulator, policy.schedule
        simulator.seed([self._seed], np.random.default_rng(self._seed))
        table = np.array([[-math.inf, *schedule.switches], schedule.levels, schedule.reorder_levels])
        costs = np.zeros(self._episodes)
        _play(
            simulator.parameters, simulator.curve, simulator.states, self._orders, simulator.outcomes,
            table, policy.first_order, costs,
        )  # fmt: skip
        return costs

    def mean_cost(self, policy: SchedulePolicy) -> float:
        """The mean cost of an episode."""
        return float(self.costs(policy).mean())


def judged(policy: SchedulePolicy, kind: str) -> Solution:
    """The policy with its cost on episodes that no tuning has seen."""
    costs = Rollouts(policy.problem, "judging", _JUDGING_STEPS).costs(policy)
    return Solution(policy, kind, costs.mean(), costs.std(ddof=1) / math.sqrt(len(costs)))


@compiled_in_place
def _play(
    parameter_rows: Records,
    curve: Floats,
    states: Records,
    orders: Records,
    outcomes: Records,
    table: Floats,
    first_order: int,
    costs: Floats,
) -> None:
    parameters, state, outcome = parameter_rows[0], states[0], outcomes[0]
    for episode in range(len(costs)):
        begin(parameters, curve, state, outcome)
        quantity, entry = first_order, table.shape[1] - 1
        while not state.done:
            step(parameters, curve, curve[0], state, orders, quantity, next_wait(state), outcome, False)
            costs[episode] -= outcome.reward
            while table[0, entry] >= parameters.horizon - state.time:
                entry -= 1
            position = state.net_stock + state.on_order
            quantity = int(table[1, entry]) - position if position <= table[2, entry] else 0
