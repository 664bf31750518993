"""Pricing the decisions about a depot with kits, under the names that `parts.py` has for one part."""

from typing import NamedTuple

import numpy as np

from finalphase.baselines.kits.optimum import compare
from finalphase.baselines.kits.values import KitSweep, too_large
from finalphase.envs import KitProblem
from finalphase.envs.kits.records import KitOutcomes
from finalphase.scoring.pricing import parts
from finalphase.scoring.pricing.parts import Losses, Timeline
from finalphase.support.arrays import Bools, Floats, Ints

REGRET_PARTS = (*parts.REGRET_PARTS, "kit_decisions")


class KitDecisions(NamedTuple):
    """The state that each decision met, and what it did. Kits are bit masks."""

    time: Floats
    initial: Bools
    position: Ints
    ordered: Ints
    on_order: Ints
    kits: Ints
    kits_chosen: Ints


def why_no_regret(problem: KitProblem) -> str | None:
    """Why the problem has no optimal values, if it has none."""
    return too_large(problem)


def surprise_cost(problem: KitProblem) -> float:
    """About what one unexpected call can cost."""
    waiting = (problem.backorder_cost + problem.holding_cost + problem.kit_holding_cost) * problem.horizon / 2
    handling = problem.second_visit_cost + problem.transfer_cost
    return waiting + handling + problem.late_price + abs(problem.disposal_cost)


def log_chance_of_no_demand(problem: KitProblem) -> float:
    """The logarithm of the chance of an episode without calls."""
    return -problem.total_demand


def service(steps: KitOutcomes) -> tuple[Ints, Ints]:
    """For each step, the parts that were handed over at once, and those left at the depot and in kits."""
    at_once = steps.served_from_kit | (steps.backorders == 0)
    return steps.demand * at_once, steps.on_hand + steps.in_kits


def decisions_in(steps: KitOutcomes) -> KitDecisions:
    """The state that each step's decision met, and what it did."""
    return KitDecisions(
        time=steps.decided,
        initial=steps.initial,
        position=steps.depot_before + np.bitwise_count(steps.kits_before) + steps.on_order_before,
        ordered=steps.ordered,
        on_order=steps.on_order_before,
        kits=steps.kits_before,
        kits_chosen=steps.kits_chosen,
    )


def losses(problem: KitProblem, decisions: KitDecisions) -> Losses:
    """An order's regret assumes the best kits for it. That of the kits is what their choice adds."""
    states = np.column_stack([decisions.position - decisions.on_order, decisions.on_order, decisions.kits])
    taken = np.column_stack([decisions.ordered, decisions.kits_chosen])
    best_order = np.zeros(len(taken), np.int64)
    costs = np.zeros((len(taken), 3))
    as_taken, with_best_kits, least = costs.T

    sweep = KitSweep(problem)
    timeline = Timeline(decisions.time, decisions.initial)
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
