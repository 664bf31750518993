"""Reading the order-up-to levels out of any policy."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.scoring.playing.interfaces import Agent, Setting
from finalphase.scoring.playing.preparing import checked_player
from finalphase.scoring.pricing.exact import OrderFunction
from finalphase.support.arrays import Floats, Ints

# (remaining time, level) at each change of level, and at the horizon. None stands for ordering nothing.
Staircase = list[tuple[float, int | None]]

_TIMES = 400
_BACKLOGS = 50  # the positions below -1 that are tried, where a policy orders nothing at -1
_MOST_POSITIONS = 400  # with more, the times are asked for in portions, to save memory


class Levels(NamedTuple):
    """A policy's order at time 0, and its later levels at each of several paces of demand."""

    first_order: int
    staircases: list[Staircase]


class NoLevelsError(ValueError):
    """An agent's orders follow from more than time, position and the demands so far."""


def levels_of(agent: Agent, setting: Setting, problem: Problem, paces: Sequence[float]) -> Levels:
    """The levels of any agent that has them. At a pace of 2, the demands so far are always twice those expected."""
    law = DemandLaw(problem)
    time_unit = problem.horizon if setting.pinned else 1
    with checked_player(agent, setting) as player:
        if player.why_no_levels:
            raise NoLevelsError(player.why_no_levels)

        def order(pace: float, remaining: Floats, position: Ints, initial: bool) -> Ints:
            demands = np.rint(pace * law.until(problem.horizon - remaining)).astype(np.int64)
            return player.order(remaining / time_unit, position, initial, demands)

        first_orders = order(1, np.array([problem.horizon]), np.array([problem.initial_stock]), True)
        return Levels(int(first_orders[0]), [staircase(partial(order, pace), problem) for pace in paces])


def staircase(order: OrderFunction, problem: Problem) -> Staircase:
    """The levels of an order function after time 0."""
    remaining = problem.horizon * np.linspace(0, 1, _TIMES + 1)[1:] ** 2  # finer near the end, where steps crowd
    longest_wait = min(problem.lead_time * (1 + problem.lead_time_cv), problem.horizon)
    law = DemandLaw(problem)
    highest_position = law.parts_ceiling(problem.peak_rate * longest_wait)
    positions = np.arange(-1, highest_position + 1)
    # A policy may let customers wait before it orders, up to all that can come.
    most_waiting = law.parts_ceiling(float(law.until(problem.horizon)), problem.demand_rate_cv) - problem.initial_stock
    backlogs = -np.unique(np.geomspace(2, max(most_waiting, 2), _BACKLOGS).round().astype(np.int64))

    def orders_at(times: Floats, positions: Ints) -> Ints:
        return order(np.repeat(times, len(positions)), np.tile(positions, len(times)), False).reshape(len(times), -1)

    steps: Staircase = []
    for times in np.array_split(remaining, len(positions) // _MOST_POSITIONS + 1):
        levels = [_level(positions, orders) for orders in orders_at(times, positions)]
        idle = [number for number, level in enumerate(levels) if level is None]
        for number, orders in zip(idle, orders_at(times[idle], backlogs) if idle else (), strict=True):
            levels[number] = next(iter((backlogs + orders)[orders > 0].tolist()), None)
        for time, level in zip(times.tolist(), levels, strict=True):
            if not steps or level != steps[-1][1] or time == remaining[-1]:
                steps.append((time, level))
    return steps


def _level(positions: Ints, orders: Ints) -> int | None:
    """A learned level may vary with the position. Take the one that a falling stock meets first.

    That is the level reached from the last position that orders, counting up from -1.
    """
    idle = np.flatnonzero(orders <= 0)
    ordering = idle[0] if len(idle) else len(orders)
    if ordering == 0:
        return None
    return int(positions[ordering - 1] + orders[ordering - 1])
