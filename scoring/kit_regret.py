"""The regret of each decision about a depot with kits."""

import numpy as np

from finalphase.baselines.kits.optimum import compare
from finalphase.baselines.kits.values import KitSweep
from finalphase.envs import KitProblem
from finalphase.scoring.regret import Losses, within
from finalphase.support.arrays import Records


def describe(steps: Records) -> dict[str, Records]:
    """The state that each decision met, and what it did."""
    stock = steps["depot_before"] + np.bitwise_count(steps["kits_before"])
    return {
        "position": stock + steps["on_order_before"],
        "on_order": steps["on_order_before"],
        "kits": steps["kits_before"],
        "ordered": steps["ordered"],
        "chosen": steps["kits_chosen"],
    }


def losses(problem: KitProblem, decisions: Records) -> Losses:
    """An order's regret assumes the best kits for it; the kits' regret is what the actual choice adds to that."""
    stock = decisions["position"] - decisions["on_order"]
    states = np.column_stack([stock, decisions["on_order"], decisions["kits"]]).astype(np.int64)
    taken = np.column_stack([decisions["ordered"], decisions["chosen"]]).astype(np.int64)
    costs, best = np.zeros((len(decisions), 3)), np.zeros(len(decisions), np.int64)
    sweep, rows_between = KitSweep(problem), within(decisions)
    for late, early in sweep:
        if len(rows := rows_between(early.time, late.time)):
            found = compare(sweep.parameters, late, early, decisions["time"][rows], states[rows], taken[rows], 0.0)
            best[rows], costs[rows] = found[0][:, 0], found[1]
    initial = np.flatnonzero(decisions["initial"])
    orders, which = np.unique(taken[initial, 0], return_inverse=True)
    table = sweep.first_costs(orders)
    best[initial], _, costs[initial, 2] = sweep.best_start()
    costs[initial, 0], costs[initial, 1] = table[which, taken[initial, 1]], table.min(axis=1)[which]
    return Losses(np.maximum(costs[:, 1] - costs[:, 2], 0), best, costs[:, 0] - costs[:, 1])
