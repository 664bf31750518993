"""Reading the order-up-to levels out of any policy."""

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.scoring.pricing.switching import OrderFunction

_TIMES = 400
_MOST_POSITIONS = 400


def staircase(order: OrderFunction, problem: Problem) -> list[tuple[float, int | None]]:
    """(remaining time, level) at each change of level, and at the horizon. None stands for ordering nothing.

    A learned level may vary with the position. This one is reached from the last position that orders, counting
    up from -1, since that is where a falling stock meets the policy.
    """
    # Finer near the end, where the steps crowd together.
    remaining = problem.horizon * np.linspace(0, 1, _TIMES + 1)[1:] ** 2
    customers = problem.peak_rate * min(problem.lead_time * (1 + problem.lead_time_cv), problem.horizon)
    top = DemandLaw(problem).parts_ceiling(customers)
    positions = np.arange(-1, top + 1)
    steps: list[tuple[float, int | None]] = []
    for times in np.array_split(remaining, len(positions) // _MOST_POSITIONS + 1):
        orders = order(np.repeat(times, len(positions)), np.tile(positions, len(times)), False).reshape(len(times), -1)
        for time, row in zip(times.tolist(), orders, strict=True):
            last = int(np.cumprod(row > 0).sum()) - 1
            level = int(positions[last] + row[last]) if last >= 0 else None
            if not steps or level != steps[-1][1] or time == remaining[-1]:
                steps.append((time, level))
    return steps
