"""A policy's later orders as a planner gets them: as text in one cell, or as rows of a table."""

import math
from collections.abc import Iterator

import numpy as np

from finalphase.baselines import Schedule, SchedulePolicy, Solution
from finalphase.envs.demand.law import DemandLaw, count_quantile, count_tail
from finalphase.support.arrays import Floats

SCHEDULE_COLUMNS = ("name", "count", "from_time", "to_time", "reorder_level", "level")
_NEGLIGIBLE = 1e-6


def as_written(best: Solution) -> SchedulePolicy:
    """The policy's levels, without the counts of customers that are all but impossible, at all or so early."""
    problem, schedules = best.problem, best.schedules
    if best.reads_count:
        law, cv = DemandLaw(problem), problem.demand_rate_cv
        schedules = []
        for count, whole in enumerate(best.schedules[: count_quantile(_NEGLIGIBLE, problem.total_demand, cv) + 1]):
            if count and whole is best.schedules[count - 1]:
                schedules.append(schedules[-1])
                continue
            so_far = law.until(problem.horizon - whole.switches)
            kept = int(np.count_nonzero(count_tail(count - 1, so_far, cv) > _NEGLIGIBLE / 10)) if count else len(so_far)
            schedules.append(
                Schedule(whole.switches[:kept], whole.levels[: kept + 1], whole.reorder_levels[: kept + 1])
            )
    return SchedulePolicy(problem, schedules, best.initial_level, best.initial_reorder_level)


def entries_of(policy: SchedulePolicy) -> Floats:
    """Rows of count, from time, to time, reorder level and level. A count with its predecessor's schedule has none."""
    horizon, tables = policy.problem.horizon, []
    for count, schedule in enumerate(policy.schedules):
        if not count or schedule is not policy.schedules[count - 1]:
            times = horizon - np.clip([0.0, *schedule.switches, horizon], 0, horizon)
            columns = np.full(len(times) - 1, count), times[1:], times[:-1], schedule.reorder_levels, schedule.levels
            tables.append(np.column_stack(columns)[times[1:] < times[:-1]][::-1])
    return np.concatenate(tables)


def digits_for(policy: SchedulePolicy) -> int:
    """Those of its times. A change must not slip past its review."""
    return 10 if policy.problem.review_count else 5 if policy.reads_count else 7


def schedule_text(entries: Floats, digits: int, by_count: bool) -> str:
    """``0: 3>4; 8.5: none`` orders up to 4 at a position of 3 or less from time 0, and nothing from time 8.5."""
    texts: dict[float, list[str]] = {}
    for count, start, _, reorder_level, level in entries.tolist():
        rule = f"{reorder_level:.0f}>{level + 0:.0f}" if math.isfinite(level) else "none"
        texts.setdefault(count, []).append(f"{start:.{digits}g}: {rule}")
    if not by_count:
        return "; ".join(texts[0])
    return " | ".join(f"n={count:.0f} {'; '.join(rules)}" for count, rules in texts.items())


def schedule_rows(name: str, text: str, horizon: float) -> Iterator[list[object]]:
    """The rows of `SCHEDULE_COLUMNS` that say what a schedule's text says."""
    for line in text.split(" | "):
        count, _, rules = line.removeprefix("n=").partition(" ") if line.startswith("n=") else ("0", "", line)
        entries = [rule.split(": ") for rule in rules.split("; ")]
        starts = [float(start) for start, _ in entries]
        for (_, rule), start, end in zip(entries, starts, [*starts[1:], horizon], strict=True):
            yield [name, int(count), start, end, *((None, None) if rule == "none" else map(int, rule.split(">")))]
