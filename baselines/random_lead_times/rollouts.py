"""Fast simulation of a schedule, for problems whose costs cannot be computed."""

import math

import numpy as np

from finalphase.baselines.schedule import SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.demand.law import count_ceiling
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import Order
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.part.step import reset, step
from finalphase.support.arrays import Floats, Records
from finalphase.support.compiling import compiled

_TUNING_STEPS = 800_000
_JUDGING_STEPS = 16_000_000
_LEAST_EPISODES = 30


class Rollouts:
    """Plays every policy on the same demands and lead times: about ``steps`` decisions, fixed by ``purpose``."""

    def __init__(self, problem: Problem, purpose: str = "tuning", steps: int = _TUNING_STEPS) -> None:
        self._simulator = PartSimulator(Modes(problem), 1)
        self._seed = derived_seed(0, purpose)
        steps_per_episode = int(problem.total_demand + problem.review_count + 2)
        self._episodes = max(steps // steps_per_episode, _LEAST_EPISODES)
        # The compiled loop cannot enlarge the ring of open orders, so it has room for all, in a power of two.
        most_orders = count_ceiling(problem.total_demand, problem.demand_rate_cv) + problem.review_count + 2
        self._orders = Order.zeros(2 ** most_orders.bit_length())

    def costs(self, policy: SchedulePolicy) -> Floats:
        """The cost of each episode."""
        simulator = self._simulator
        simulator.seed([self._seed], np.random.default_rng(self._seed))
        schedule = policy.schedule
        table = np.array([[-math.inf, *schedule.switches], schedule.levels, schedule.reorder_levels])
        costs = np.zeros(self._episodes)
        _play(
            simulator.parameters,
            simulator.extensions,
            simulator.states,
            simulator.outcome_records,
            self._orders,
            table,
            policy.first_order,
            costs,
        )
        return costs

    def mean_cost(self, policy: SchedulePolicy) -> float:
        """The mean cost of an episode."""
        return float(self.costs(policy).mean())


def judged(policy: SchedulePolicy, kind: str) -> Solution:
    """The policy with its cost on episodes that no tuning has seen."""
    costs = Rollouts(policy.problem, "judging", _JUDGING_STEPS).costs(policy)
    return Solution(policy, kind, costs.mean(), costs.std(ddof=1) / math.sqrt(len(costs)))


@compiled
def _play(
    parameter_rows: Records,
    extension_rows: Records | None,
    states: Records,
    outcomes: Records,
    orders: Records,
    table: Floats,
    first_order: int,
    costs: Floats,
) -> None:
    """Fill in the cost of each episode. A search plays hundreds of schedules, so the look-up is compiled too.

    For each entry of the schedule, ``table`` has the remaining time at which it ends, its level and its reorder level.
    """
    parameters = parameter_rows[0]
    extensions = None if extension_rows is None else extension_rows[0]
    state = states[0]
    outcome = outcomes[0]
    ends = table[0]
    levels = table[1]
    reorder_levels = table[2]
    for episode in range(len(costs)):
        reset(parameters, extensions, state, outcome)
        quantity = first_order
        entry = len(levels) - 1
        while not state.done:
            step(parameters, extensions, state, orders, quantity, outcome)
            costs[episode] -= outcome.reward
            while ends[entry] >= parameters.horizon - state.time:
                entry -= 1
            position = state.net_stock + state.on_order
            quantity = int(levels[entry]) - position if position <= reorder_levels[entry] else 0
