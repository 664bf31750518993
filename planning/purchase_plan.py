"""The plan for each part of a table."""

import math
from itertools import pairwise
from operator import attrgetter
from typing import Any

from finalphase.baselines import final_order, solve
from finalphase.baselines.schedule import HEURISTIC, NEVER, OPTIMAL, as_level
from finalphase.envs import Problem
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.practical import practical_plan
from finalphase.planning.schedules import as_written, digits_for, entries_of, schedule_text
from finalphase.planning.tables.rows import BadRow
from finalphase.scoring import score
from finalphase.support.arrays import Floats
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
    "spend_now",
    "parts_per_unit_time",
    "schedule",
)

# The plan of one part, by column. The columns hold numbers, text and lists.
PartPlan = dict[str, Any]
# A header, and a row for each part.
PlanRows = list[list[Any]]


def plan_part(problem: Problem, practical: bool = False) -> PartPlan:
    """The columns of the plan but the name. ``buy_now`` and ``schedule`` are the whole policy; times count from 0.

    With ``practical``, a problem with an uncertain rate that would take long gets an approximate plan.

    Args:
        problem: the part's demand, times and costs.
    """
    problem = Problem.expect(problem, "plan_part")
    best = practical_plan(problem) if practical else solve(problem)
    written = as_written(best)
    cost = best.expected_cost
    kind = best.kind
    if len(getattr(best, "exceptions", ())):  # which levels cannot express
        cost = score(written, problem).cost
        kind = HEURISTIC
    entries = entries_of(written)
    _, starts, ends, reorder_levels, levels = entries.T
    ordering_until = ends[levels > NEVER]
    buy_now = best.first_order
    last_order_time = 0.0 if buy_now else None
    saving = 0.0
    if len(ordering_until):
        last_order_time = float(ordering_until.max())
        single_order = practical_plan(problem, first_order_only=True) if practical else final_order(problem)
        saving = single_order.expected_cost - cost
    return {
        "buy_now": buy_now,
        "expected_cost": cost,
        "start_reorder_level": as_level(reorder_levels[0]),
        "start_level": as_level(levels[0]),
        "last_order_time": last_order_time,
        "saving_over_final_order": saving,
        "kind": kind,
        "initial_level": best.initial_level,
        "max_level": None if best.reads_count else best.max_level,
        "step_down_times": [] if best.reads_count else _step_down_times(starts, levels),
        "spend_now": buy_now * problem.initial_price + problem.initial_setup_cost if buy_now else 0.0,
        "parts_per_unit_time": problem.mean_rate * problem.mean_size,
        "schedule": schedule_text(entries, digits_for(written), written.reads_count),
    }


def _step_down_times(starts: Floats, levels: Floats) -> list[float]:
    """When the level falls, and ordering still goes on."""
    changes = zip(starts[1:].tolist(), pairwise(levels.tolist()), strict=True)
    return [start for start, (before, level) in changes if NEVER < level < before]


def _plan_or_reason(task: tuple[Problem, bool]) -> PartPlan | str:
    try:
        return plan_part(*task)
    except ValueError as error:  # past a solver's limit, or with no solver
        return str(error)


def _dormant_plan(problem: Problem) -> PartPlan:
    """Nothing is bought, and any stock is held until it is scrapped."""
    rate = problem.discount_rate
    discounted_time = -math.expm1(-rate * problem.horizon) / rate if rate else problem.horizon
    cost_of_one = problem.holding_cost * discounted_time + problem.disposal_cost * math.exp(-rate * problem.horizon)
    return {
        **dict.fromkeys(COLUMNS[1:]),
        "buy_now": 0,
        "expected_cost": problem.initial_stock * cost_of_one if problem.initial_stock else 0.0,
        "saving_over_final_order": 0.0,
        "kind": OPTIMAL,
        "step_down_times": [],
        "spend_now": 0.0,
        "parts_per_unit_time": 0.0,
        "schedule": "0: none",
    }


def plan_rows(
    table: PartsTable, bad_rows: list[BadRow], progress: Progress | None = None, jobs: int | None = 1
) -> PlanRows:
    """The header, then a row for each part. A part that cannot be solved is added to ``bad_rows``."""
    tasks = list(dict.fromkeys((part.problem, part.fitted) for part in table.parts))
    plans = dict(zip(tasks, map_on_cores(_plan_or_reason, tasks, jobs, progress), strict=True))
    dormant = {part.row for part in table.dormant}
    rows: PlanRows = [[*COLUMNS[:-1], *_distinct_titles(table.extra_columns), COLUMNS[-1]]]
    for part in parts_in_order(table):
        plan = _dormant_plan(part.problem) if part.row in dormant else plans[part.problem, part.fitted]
        if isinstance(plan, str):
            bad_rows.append(BadRow(part.row, None, plan))
        else:
            rows.append([part.name, *(plan[name] for name in COLUMNS[1:-1]), *part.extras, plan["schedule"]])
    return rows


def _distinct_titles(extra_columns: list[str]) -> list[str]:
    """The titles of the table's own columns, with ``input_`` before any that the plan uses too."""
    titles: list[str] = []
    for title in extra_columns:
        while title in (*COLUMNS, *titles) or title.startswith(("schedule_", "step_down_times_")):
            title = f"input_{title}"
        titles.append(title)
    return titles


def parts_in_order(table: PartsTable) -> list[Part]:
    """The parts that get a plan, if they can be solved."""
    return sorted([*table.parts, *table.dormant], key=attrgetter("row"))
