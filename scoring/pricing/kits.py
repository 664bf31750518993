"""Pricing the decisions about a depot with kits."""

from typing import NamedTuple

import numpy as np

from finalphase.baselines.kits.optimum import compare
from finalphase.baselines.kits.values import KitSweep, too_large
from finalphase.envs import KitProblem
from finalphase.envs.core.modes import BaseModes
from finalphase.envs.kits.records import KitOutcomes
from finalphase.scoring.pricing.pricer import Losses, Pricer, within
from finalphase.scoring.pricing.switching import NotExactError, OrderFunction
from finalphase.scoring.result import Service
from finalphase.support.arrays import Bools, Floats, Ints


class KitDecisions(NamedTuple):
    """The state that each decision met, and what it did. Kits are bit masks."""

    time: Floats
    initial: Bools
    position: Ints
    ordered: Ints
    on_order: Ints
    kits: Ints
    kits_chosen: Ints


class KitPricer(Pricer):
    """Prices a `KitProblem`. An order's regret assumes the best kits for it; the kits' is what their choice adds."""

    regret_parts = (*Pricer.regret_parts, "kit_decisions")

    def why_no_regret(self, problem: KitProblem) -> str | None:
        return too_large(problem)

    def exact(self, order: OrderFunction | None, why_not: str | None, problem: KitProblem) -> Service:
        raise NotExactError("the method does not support kits")

    def service(self, steps: KitOutcomes) -> tuple[Ints, Ints]:
        return steps.demand * (steps.served_from_kit | (steps.backorders == 0)), steps.on_hand + steps.in_kits

    def log_chance_of_no_demand(self, problem: KitProblem) -> float:
        return -problem.total_demand

    def decisions(self, steps: KitOutcomes) -> KitDecisions:
        position = steps.depot_before + np.bitwise_count(steps.kits_before) + steps.on_order_before
        met = steps.on_order_before, steps.kits_before
        return KitDecisions(steps.decided, steps.initial, position, steps.ordered, *met, steps.kits_chosen)

    def losses(self, problem: KitProblem, decisions: KitDecisions) -> Losses:
        states = np.column_stack([decisions.position - decisions.on_order, decisions.on_order, decisions.kits])
        taken = np.column_stack([decisions.ordered, decisions.kits_chosen])
        costs, best_order = np.zeros((len(taken), 3)), np.zeros(len(taken), np.int64)
        as_taken, with_best_kits, least = costs.T
        sweep, rows_between = KitSweep(problem), within(decisions)
        for late, early in sweep:
            if len(rows := rows_between(early.time, late.time)):
                best, costs[rows] = compare(
                    sweep.parameters, late, early, decisions.time[rows], states[rows], taken[rows], 0.0
                )
                best_order[rows] = best[:, 0]
        first = decisions.initial
        orders, which = np.unique(decisions.ordered[first], return_inverse=True)
        table = sweep.first_costs(orders)
        best_order[first], _, least[first] = sweep.best_start()
        as_taken[first], with_best_kits[first] = table[which, decisions.kits_chosen[first]], table.min(axis=1)[which]
        return Losses(np.maximum(with_best_kits - least, 0), as_taken - with_best_kits, best_order, least)

    def fixed_costs(self, modes: BaseModes, problem: KitProblem, decisions: KitDecisions) -> Floats:
        return np.zeros(len(decisions.time))

    def action_regrets(self, modes: BaseModes, problem: KitProblem, decisions: KitDecisions) -> Floats:
        raise ValueError("with kits an action is a vector, so there are no action values: leave action_values out")
