"""Pricing the decisions about a depot with kits."""

from typing import NamedTuple

import numpy as np

from finalphase.baselines.kits.optimum import compare
from finalphase.baselines.kits.values import KitSweep, too_large
from finalphase.envs import KitProblem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.kits.records import KitOutcomes
from finalphase.scoring.pricing.pricer import Losses, Pricer, Timeline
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


class KitPricer(Pricer[KitProblem, KitOutcomes, KitDecisions]):
    """Prices a `KitProblem`. An order's regret assumes the best kits for it; the kits' is what their choice adds."""

    regret_parts = (*Pricer.regret_parts, "kit_decisions")

    def why_no_regret(self, problem: KitProblem) -> str | None:
        return too_large(problem)

    def why_not_exact(self, problem: KitProblem) -> str | None:
        return "the exact method does not support kits"

    def surprise_cost(self, problem: KitProblem) -> float:
        waiting = (problem.backorder_cost + problem.holding_cost + problem.kit_holding_cost) * problem.horizon / 2
        handling = problem.second_visit_cost + problem.transfer_cost
        return waiting + handling + problem.late_price + abs(problem.disposal_cost)

    def service(self, steps: KitOutcomes) -> tuple[Ints, Ints]:
        at_once = steps.served_from_kit | (steps.backorders == 0)
        return steps.demand * at_once, steps.on_hand + steps.in_kits

    def log_chance_of_no_demand(self, problem: KitProblem) -> float:
        return -problem.total_demand

    def decisions(self, steps: KitOutcomes) -> KitDecisions:
        return KitDecisions(
            time=steps.decided,
            initial=steps.initial,
            position=steps.depot_before + np.bitwise_count(steps.kits_before) + steps.on_order_before,
            ordered=steps.ordered,
            on_order=steps.on_order_before,
            kits=steps.kits_before,
            kits_chosen=steps.kits_chosen,
        )

    def losses(self, problem: KitProblem, decisions: KitDecisions) -> Losses:
        states = np.column_stack([decisions.position - decisions.on_order, decisions.on_order, decisions.kits])
        taken = np.column_stack([decisions.ordered, decisions.kits_chosen])
        best_order = np.zeros(len(taken), np.int64)
        costs = np.zeros((len(taken), 3))
        as_taken, with_best_kits, least = costs.T

        sweep = KitSweep(problem)
        timeline = Timeline(decisions)
        for late, early in sweep:
            rows = timeline.rows_between(early.time, late.time)
            if len(rows):
                best, costs[rows] = compare(
                    sweep.parameters, late, early, decisions.time[rows], states[rows], taken[rows], 0.0
                )
                best_order[rows] = best[:, 0]

        first = decisions.initial
        orders, which_order = np.unique(decisions.ordered[first], return_inverse=True)
        by_order_and_kits = sweep.first_costs(orders)
        best_order[first], _, least[first] = sweep.best_start()
        as_taken[first] = by_order_and_kits[which_order, decisions.kits_chosen[first]]
        with_best_kits[first] = by_order_and_kits.min(axis=1)[which_order]
        return Losses(np.maximum(with_best_kits - least, 0), as_taken - with_best_kits, best_order, least)

    def fixed_costs(self, modes: BaseModes, problem: KitProblem, decisions: KitDecisions) -> Floats:
        return np.zeros(len(decisions.time))

    def action_regrets(self, modes: BaseModes, problem: KitProblem, decisions: KitDecisions) -> Floats:
        raise ValueError("with kits an action is a vector, so there are no action values: leave action_values out")
