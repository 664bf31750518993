"""The plan for each part of a table."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from finalphase.baselines import final_order, solve
from finalphase.baselines.schedule import NEVER
from finalphase.envs import Problem
from finalphase.planning.parts import BadRow, PartsTable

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
)


def plan_part(problem: Problem) -> dict[str, Any]:
    """The columns of the plan but the name. Times count from time 0."""
    best = solve(problem)
    entries = best.schedule.rows(problem.horizon)
    ordering = [problem.horizon - entry["remaining_to"] for entry in entries if entry["level"] > NEVER]
    return {
        "initial_level": best.initial_level,
        "buy_now": (buy_now := best.first_order),
        "max_level": best.max_level,
        "step_down_times": [
            problem.horizon - entry["remaining_from"]
            for before, entry in pairwise(entries)
            if NEVER < entry["level"] < before["level"]
        ],
        "last_order_time": ordering[-1] if ordering else 0.0 if buy_now else None,
        "expected_cost": best.expected_cost,
        "saving_over_final_order": final_order(problem).expected_cost - best.expected_cost if ordering else 0.0,
        "kind": best.kind,
    }


def plan_rows(
    table: PartsTable, bad_rows: list[BadRow], progress: Callable[[int, int], object] | None = None
) -> Iterator[list[Any]]:
    """The header, then a row for each part. A part that cannot be solved is added to ``bad_rows``."""
    header = list(COLUMNS)
    for title in table.extra_columns:
        while title in header:
            title = f"input_{title}"
        header.append(title)
    yield header
    for done, part in enumerate(table.parts, 1):
        try:
            plan = plan_part(part.problem)
        except ValueError as error:  # only the dynamic program's limit on demand
            bad_rows.append(BadRow(part.row, "demand_rate", str(error)))
        else:
            yield [part.name, *plan.values(), *part.extras]
        if progress:
            progress(done, len(table.parts))
