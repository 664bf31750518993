"""A policy's later orders as a planner gets them: as text in one cell, or as rows of a table."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from finalphase.baselines import Schedule, SchedulePolicy, Solution
from finalphase.envs.demand.law import DemandLaw, count_quantile, count_tail
from finalphase.planning.tables.rows import Row
from finalphase.support.arrays import Floats

SCHEDULE_COLUMNS = ("name", "count", "from_time", "to_time", "reorder_level", "level")
_NEGLIGIBLE = 1e-6


def as_written(best: Solution) -> SchedulePolicy:
    """The policy's levels, without the counts of customers that are all but impossible, at all or so early."""
    schedules = _likely_schedules(best) if best.reads_count else best.schedules
    return SchedulePolicy(best.problem, schedules, best.initial_level, best.initial_reorder_level)


def _likely_schedules(best: Solution) -> list[Schedule]:
    problem = best.problem
    law = DemandLaw(problem)
    most_customers = count_quantile(_NEGLIGIBLE, problem.total_demand, problem.demand_rate_cv)
    schedules = [best.schedules[0]]
    for count, whole in enumerate(best.schedules[1 : most_customers + 1], 1):
        if whole is best.schedules[count - 1]:
            schedules.append(schedules[-1])
            continue
        expected_so_far = law.until(problem.horizon - whole.switches)
        chances = count_tail(count - 1, expected_so_far, problem.demand_rate_cv)
        kept = int(np.count_nonzero(chances > _NEGLIGIBLE / 10))
        schedules.append(Schedule(whole.switches[:kept], whole.levels[: kept + 1], whole.reorder_levels[: kept + 1]))
    return schedules


def entries_of(policy: SchedulePolicy) -> Floats:
    """Rows of count, from time, to time, reorder level and level. A count with its predecessor's schedule has none."""
    horizon = policy.problem.horizon
    tables = []
    for count, schedule in enumerate(policy.schedules):
        if count and schedule is policy.schedules[count - 1]:
            continue
        # A schedule runs by the time that remains, so its first stretch is the last.
        times = horizon - np.clip([0.0, *schedule.switches, horizon], 0, horizon)
        starts = times[1:]
        ends = times[:-1]
        table = np.column_stack([np.full(len(starts), count), starts, ends, schedule.reorder_levels, schedule.levels])
        tables.append(table[starts < ends][::-1])
    return np.concatenate(tables)


def schedule_text(entries: Floats, policy: SchedulePolicy) -> str:
    """``0: 3>4; 8.5: none`` orders up to 4 at a position of 3 or less from time 0, and nothing from time 8.5."""
    digits = 5 if policy.reads_count else 7
    if policy.problem.review_count:
        digits = 10  # a change must not slip past its review
    texts: dict[float, list[str]] = {}
    for count, start, _, reorder_level, level in entries.tolist():
        rule = f"{reorder_level:.0f}>{level + 0:.0f}" if math.isfinite(level) else "none"
        texts.setdefault(count, []).append(f"{start:.{digits}g}: {rule}")
    if not policy.reads_count:
        return "; ".join(texts[0])
    return " | ".join(f"n={count:.0f} {'; '.join(rules)}" for count, rules in texts.items())


def schedule_rows(name: str, text: str, horizon: float) -> Iterator[Row]:
    """The rows of `SCHEDULE_COLUMNS` that say what a schedule's text says."""
    for line in text.split(" | "):
        count = 0
        if line.startswith("n="):
            prefix, _, line = line.partition(" ")
            count = int(prefix.removeprefix("n="))
        # Three words for each entry. They are converted a column at a time, as a catalogue has millions.
        words = line.replace("none", ">").replace(": ", ">").replace("; ", ">").split(">")
        starts = list(map(float, words[0::3]))
        reorder_levels = [int(word) if word else None for word in words[1::3]]
        levels = [int(word) if word else None for word in words[2::3]]
        yield from zip(repeat(name), repeat(count), starts, [*starts[1:], horizon], reorder_levels, levels)
