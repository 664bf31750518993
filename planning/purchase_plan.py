"""The plan for each part of a table."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from finalphase.baselines import Schedule, SchedulePolicy, Solution, final_order, solve
from finalphase.baselines.schedule import HEURISTIC, NEVER, OPTIMAL
from finalphase.envs import Problem
from finalphase.envs.demand import DemandLaw, count_quantile, count_tail
from finalphase.planning.parts import PartsTable
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import cell_text
from finalphase.scoring import score
from finalphase.support.parallel import Progress, map_on_cores

COLUMNS = (
    "name",
    "initial_level",
    "buy_now",
    "max_level",
    "step_down_times",
    "last_order_time",
    "expected_cost",
    "saving_over_final_order",
    "kind",
    "start_level",
    "start_reorder_level",
    "schedule",
)
LONGEST_CELL = 32_000  # a spreadsheet's cell holds 32,767 characters
_NEGLIGIBLE = 1e-6


def plan_part(problem: Problem) -> dict[str, Any]:
    """The columns of the plan but the name. ``buy_now`` and ``schedule`` are the whole policy; times count from 0."""
    best = solve(Problem.expect(problem, "plan_part"))
    written = as_written(best)
    cost, kind = best.expected_cost, best.kind
    if len(getattr(best, "exceptions", ())):  # which levels cannot express
        cost, kind = score(written, problem).cost, HEURISTIC
    rows = [own.rows(problem.horizon) for own in written.schedules]
    ordering = [problem.horizon - entry["remaining_to"] for own in rows for entry in own if entry["level"] > NEVER]
    steps_down = [entry for before, entry in pairwise(rows[0]) if NEVER < entry["level"] < before["level"]]
    return {
        "initial_level": best.initial_level,
        "buy_now": (buy_now := best.first_order),
        "max_level": None if best.reads_count else best.max_level,
        "step_down_times": [] if best.reads_count else [problem.horizon - own["remaining_from"] for own in steps_down],
        "last_order_time": max(ordering) if ordering else 0.0 if buy_now else None,
        "expected_cost": cost,
        "saving_over_final_order": final_order(problem).expected_cost - cost if ordering else 0.0,
        "kind": kind,
        "start_level": rows[0][0]["level"],
        "start_reorder_level": rows[0][0]["reorder_level"],
        "schedule": _schedule_text(problem, rows),
    }


def as_written(best: Solution) -> SchedulePolicy:
    """The policy's levels, without the counts of demand that are all but impossible, at all or so early."""
    problem, schedules = best.problem, best.schedules
    if best.reads_count:
        curve, cv = DemandLaw(problem), problem.demand_rate_cv
        schedules = []
        for count, own in enumerate(best.schedules[: count_quantile(_NEGLIGIBLE, problem.total_demand, cv) + 1]):
            so_far = curve.until(problem.horizon - own.switches)
            kept = int(np.count_nonzero(count_tail(count - 1, so_far, cv) > _NEGLIGIBLE / 10)) if count else len(so_far)
            schedules.append(Schedule(own.switches[:kept], own.levels[: kept + 1], own.reorder_levels[: kept + 1]))
    return SchedulePolicy(problem, schedules, best.initial_level, best.initial_reorder_level)


def _schedule_text(problem: Problem, rows: list[list[dict[str, float]]]) -> str:
    """``0: 3>4; 8.5: none`` orders up to 4 at a position of 3 or less from time 0, and nothing from time 8.5."""
    digits = 10 if problem.review_count else 7 if len(rows) == 1 else 5  # a change must not slip past its review

    def entry_text(entry: dict[str, float]) -> str:
        rule = "none" if entry["level"] == NEVER else f"{entry['reorder_level']}>{entry['level']}"
        return f"{problem.horizon - entry['remaining_from']:.{digits}g}: {rule}"

    texts = ["; ".join(map(entry_text, own)) for own in rows]
    return texts[0] if len(rows) == 1 else " | ".join(f"n={count} {text}" for count, text in enumerate(texts))


def _plan_or_reason(problem: Problem) -> dict[str, Any] | str:
    try:
        return plan_part(problem)
    except ValueError as error:  # past a solver's limit, or with no solver
        return str(error)


def _dormant_plan(problem: Problem) -> dict[str, Any]:
    """Nothing is bought, and any stock is held until it is scrapped."""
    rate, end = problem.discount_rate, problem.horizon
    held = -math.expm1(-rate * end) / rate if rate else end
    cost = problem.initial_stock * (problem.holding_cost * held + problem.disposal_cost * math.exp(-rate * end))
    known = {"buy_now": 0, "expected_cost": cost + 0.0, "saving_over_final_order": 0.0, "kind": OPTIMAL}
    return {**dict.fromkeys(COLUMNS[1:]), **known, "step_down_times": [], "schedule": "0: none"}


def plan_rows(
    table: PartsTable, bad_rows: list[BadRow], progress: Progress | None = None, jobs: int | None = 1
) -> list[list[Any]]:
    """The header, then a row for each part. A part that cannot be solved is added to ``bad_rows``."""
    problems = list(dict.fromkeys(part.problem for part in table.parts))
    plans: Mapping[Problem, Any] = dict(
        zip(problems, map_on_cores(_plan_or_reason, problems, jobs, progress), strict=True)
    )
    header = list(COLUMNS)
    for title in table.extra_columns:
        while title in header or title.startswith(("schedule_", "step_down_times_")):
            title = f"input_{title}"
        header.append(title)
    planned = [(part, plans[part.problem]) for part in table.parts]
    planned += [(part, _dormant_plan(part.problem)) for part in table.dormant]
    rows = [header]
    for part, plan in sorted(planned, key=lambda pair: pair[0].row):
        if isinstance(plan, str):
            bad_rows.append(BadRow(part.row, None, plan))
        else:
            rows.append([part.name, *plan.values(), *part.extras])
    return rows


def within_cell_limit(rows: list[list[Any]]) -> list[list[Any]]:
    """Let a cell that is too long for a spreadsheet go on in further columns: ``schedule_2``, and so on."""
    for name in ("schedule", "step_down_times"):
        column = rows[0].index(name)
        if any(len(row[column]) * (1 if name == "schedule" else 18) > LONGEST_CELL for row in rows[1:]):
            pieces = [_pieces(cell_text(row[column])) for row in rows[1:]]
            most = max(map(len, pieces))
            pieces = [
                [name, *(f"{name}_{k + 1}" for k in range(1, most))],
                *(own + [""] * (most - len(own)) for own in pieces),
            ]
            rows = [[*row[:column], *own, *row[column + 1 :]] for row, own in zip(rows, pieces, strict=True)]
    return rows


def _pieces(text: str) -> list[str]:
    """Cut at spaces, after an entry's end if there are entries."""
    pieces, mark = [], "; " if "; " in text else " "
    while len(text) > LONGEST_CELL:
        end = text.rindex(mark, 0, LONGEST_CELL) + len(mark)
        pieces.append(text[: end - 1])
        text = text[end:]
    return [*pieces, text]
