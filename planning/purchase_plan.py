"""The plan for each part of a table."""

import math
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from finalphase.baselines import final_order, solve
from finalphase.baselines.schedule import HEURISTIC, NEVER, OPTIMAL, as_level
from finalphase.envs import Problem
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written, digits_for, entries_of, schedule_text
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import cell_text
from finalphase.scoring import score
from finalphase.support.parallel import Progress, map_on_cores

COLUMNS = (
    "name",
    "buy_now",
    "expected_cost",
    "start_reorder_level",
    "start_level",
    "last_order_time",
    "saving_over_final_order",
    "kind",
    "initial_level",
    "max_level",
    "step_down_times",
    "schedule",
)
LONGEST_CELL = 32_000  # a spreadsheet's cell holds 32,767 characters


def plan_part(problem: Problem, practical: bool = False) -> dict[str, Any]:
    """The columns of the plan but the name. ``buy_now`` and ``schedule`` are the whole policy; times count from 0.

    With ``practical``, a problem with an uncertain rate that would take long gets an approximate plan.
    """
    best = (practical_plan if practical else solve)(Problem.expect(problem, "plan_part"))
    written = as_written(best)
    cost, kind = best.expected_cost, best.kind
    if len(getattr(best, "exceptions", ())):  # which levels cannot express
        cost, kind = score(written, problem).cost, HEURISTIC
    entries = entries_of(written)
    _, starts, ends, reorder_levels, levels = entries.T
    ordering, saving = ends[levels > NEVER], 0.0
    if len(ordering):
        single_order = practical_plan(problem, first_order_only=True) if practical else final_order(problem)
        saving = single_order.expected_cost - cost
    falls = np.array([False, *(NEVER < level < before for before, level in pairwise(levels.tolist()))])
    return {
        "buy_now": (buy_now := best.first_order),
        "expected_cost": cost,
        "start_reorder_level": as_level(reorder_levels[0]),
        "start_level": as_level(levels[0]),
        "last_order_time": float(ordering.max()) if len(ordering) else 0.0 if buy_now else None,
        "saving_over_final_order": saving,
        "kind": kind,
        "initial_level": best.initial_level,
        "max_level": None if best.reads_count else best.max_level,
        "step_down_times": [] if best.reads_count else starts[falls].tolist(),
        "schedule": schedule_text(entries, digits_for(written), written.reads_count),
    }


def _plan_or_reason(task: tuple[Problem, bool]) -> dict[str, Any] | str:
    try:
        return plan_part(*task)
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
    tasks = list(dict.fromkeys((part.problem, part.fitted) for part in table.parts))
    plans = dict(zip(tasks, map_on_cores(_plan_or_reason, tasks, jobs, progress), strict=True))
    extra_titles: list[str] = []
    for title in table.extra_columns:
        while title in (*COLUMNS, *extra_titles) or title.startswith(("schedule_", "step_down_times_")):
            title = f"input_{title}"
        extra_titles.append(title)
    rows, dormant = [[*COLUMNS[:-1], *extra_titles, COLUMNS[-1]]], {part.row for part in table.dormant}
    for part in parts_in_order(table):
        plan = _dormant_plan(part.problem) if part.row in dormant else plans[part.problem, part.fitted]
        if isinstance(plan, str):
            bad_rows.append(BadRow(part.row, None, plan))
        else:
            rows.append([part.name, *(plan[name] for name in COLUMNS[1:-1]), *part.extras, plan["schedule"]])
    return rows


def parts_in_order(table: PartsTable) -> list[Part]:
    """The parts that get a plan, if they can be solved."""
    return sorted([*table.parts, *table.dormant], key=attrgetter("row"))


def within_cell_limit(rows: list[list[Any]]) -> list[list[Any]]:
    """Let a cell that is too long for a spreadsheet go on in further columns: ``schedule_2``, and so on."""
    for name in filter(rows[0].__contains__, ("schedule", "step_down_times")):
        column = rows[0].index(name)
        if any(len(row[column]) * (1 if name == "schedule" else 18) > LONGEST_CELL for row in rows[1:]):
            pieces = [_pieces(cell_text(row[column])) for row in rows[1:]]
            most = max(map(len, pieces))
            pieces = [
                [name, *(f"{name}_{k + 1}" for k in range(1, most))],
                *(cells + [""] * (most - len(cells)) for cells in pieces),
            ]
            rows = [[*row[:column], *cells, *row[column + 1 :]] for row, cells in zip(rows, pieces, strict=True)]
    return rows


def _pieces(text: str) -> list[str]:
    """Cut at spaces, after an entry's end if there are entries."""
    pieces, mark = [], "; " if "; " in text else " "
    while len(text) > LONGEST_CELL:
        end = text.rindex(mark, 0, LONGEST_CELL) + len(mark)
        pieces.append(text[: end - 1])
        text = text[end:]
    return [*pieces, text]
