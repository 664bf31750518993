"""The plan for each part of a table, with its later orders as text in one cell or as rows of a table."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat, zip_longest
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from finalphase.baselines import Schedule, SchedulePolicy, Solution, final_order, solve
from finalphase.baselines.schedule import HEURISTIC, NEVER, OPTIMAL, as_level
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw, count_quantile, count_tail
from finalphase.planning.parts import Part, PartsTable, distinct_names
from finalphase.planning.practical import practical_plan
from finalphase.planning.tables.rows import BadRow, Row
from finalphase.planning.tables.sheets import cell_text, write_sheet
from finalphase.scoring import score
from finalphase.support.arrays import Floats
from finalphase.support.parallel import Progress, map_on_cores

LONGEST_CELL = 32_000  # a spreadsheet's cell holds 32,767 characters
HOW_TO_READ = (
    "times count from time 0, in the unit of the table's horizon and lead_time. "
    "A schedule's count is of customers since time 0, and not of parts"
)
# Each column with its meaning: those that every plan starts with, those of a history, and those of the schedules.
COLUMNS = {
    "name": "The part.",
    "buy_now": "The parts to buy at time 0.",
    "expected_cost": "The cost of following the plan, if the fitted or given demand is right.",
    "start_reorder_level": "At first, order again when the position (on hand + on order - backorders) is this or less.",
    "start_level": "At first, such an order brings the position up to this.",
    "last_order_time": "After this nothing is ordered. 0: only the first order is. Empty: none is.",
    "saving_over_final_order": "The cost saved against the best single order at time 0.",
    "kind": "optimal; approximate for large demand from a history; best known with random lead times; or heuristic.",
    "initial_level": "The position to reach at time 0. Empty: no order pays.",
    "max_level": "The level while enough time remains. Empty with an uncertain rate.",
    "step_down_times": "When the level falls. Empty with an uncertain rate.",
    "spend_now": "What the order at time 0 costs: buy_now × initial_price, and any initial_setup_cost.",
    "parts_per_unit_time": "The parts that are expected to be demanded in one unit of time, averaged over the horizon.",
}
FITTED_COLUMNS = {
    "past_demand": "The parts demanded in the history.",
    "known_periods": "The periods of the history that are known for this part.",
    "demand_rate": "The expected customers in one unit of time. One customer may take several parts.",
    "demand_rate_cv": "The doubt about that rate: its standard deviation over its mean.",
    "demand_size": "The mean parts that one customer takes.",
}
_SCHEDULE_LEGEND = {
    "schedule": "The schedule in one cell. 'n=2 0: 3>4': from 2 customers and time 0 on, at 3 or less order up to 4.",
    "count": "Customers since time 0. After each customer, use the part's rows with the highest count reached.",
    "from_time, to_time": "Of those rows, use the one whose stretch holds the time.",
    "reorder_level, level": "If the position is reorder_level or less, order up to level. Empty: order nothing.",
}

# The plan of one part, by column. The columns hold numbers, text and lists.
PartPlan = dict[str, Any]
SCHEDULE_COLUMNS = ("name", "count", "from_time", "to_time", "reorder_level", "level")
_NEGLIGIBLE = 1e-6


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
        "schedule": schedule_text(entries, written),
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
        **dict.fromkeys(COLUMNS),
        "buy_now": 0,
        "expected_cost": problem.initial_stock * cost_of_one if problem.initial_stock else 0.0,
        "saving_over_final_order": 0.0,
        "kind": OPTIMAL,
        "step_down_times": [],
        "spend_now": 0.0,
        "parts_per_unit_time": 0.0,
        "schedule": "0: none",
    }


class Plan:
    """That of the good rows of a table, in their order.

    ``rows`` has a header and a row for each of ``parts``, with the schedule last. ``unsolved`` has those that got none.
    """

    def __init__(self, table: PartsTable, jobs: int | None = 1, progress: Progress | None = None) -> None:
        tasks = list(dict.fromkeys((part.problem, part.fitted) for part in table.parts))
        plans = dict(zip(tasks, map_on_cores(_plan_or_reason, tasks, jobs, progress), strict=True))
        dormant = {part.row for part in table.dormant}
        header = list(COLUMNS)
        for title in table.extra_columns:  # with "input_" before any that the plan uses too
            while title in (*header, "schedule") or title.startswith(("schedule_", "step_down_times_")):
                title = f"input_{title}"
            header.append(title)
        self.rows: list[list[Any]] = [[*header, "schedule"]]
        self.parts: list[Part] = []
        self.unsolved: list[BadRow] = []
        self.currencies = table.currencies
        for part in sorted([*table.parts, *table.dormant], key=attrgetter("row")):
            plan = _dormant_plan(part.problem) if part.row in dormant else plans[part.problem, part.fitted]
            if isinstance(plan, str):
                self.unsolved.append(BadRow(part.row, None, plan))
            else:
                plan = {**plan, "name": part.name}
                self.rows.append([*(plan[name] for name in COLUMNS), *part.extras, plan["schedule"]])
                self.parts.append(part)

    def table(self, with_schedule: bool) -> list[Row]:
        """The rows, in which a cell that is too long for a spreadsheet goes on in ``schedule_2``, and so on."""
        columns: list[Row] = []
        for title, *cells in zip(*self.rows, strict=True):
            if title not in ("step_down_times", "schedule"):
                columns.append([title, *cells])
            elif with_schedule or title != "schedule":
                for number, pieces in enumerate(zip_longest(*map(_pieces, cells), fillvalue=""), 1):
                    columns.append([title if number == 1 else f"{title}_{number}", *pieces])
        return list(zip(*columns, strict=True))

    def schedules(self, progress: Progress | None = None) -> Iterator[Row]:
        """A header, and a row for each part, count and stretch of time. A name on several rows gets its row number."""
        yield SCHEDULE_COLUMNS
        for place, (name, part) in enumerate(zip(distinct_names(self.parts), self.parts, strict=True), 1):
            yield from schedule_rows(name, self.rows[place][-1], part.problem.horizon)
            if progress:
                progress(place, len(self.parts))

    def write(self, path: Path, with_schedule: bool, remarks: Sequence[str], progress: Progress | None = None) -> None:
        """A workbook also gets the schedules and a legend, which ends with ``remarks``."""
        fitted = FITTED_COLUMNS if "past_demand" in self.rows[0] else {}
        legend = [("column", "meaning"), *{**COLUMNS, **fitted, **_SCHEDULE_LEGEND}.items()]
        legend += [("note", f"{remark[0].upper()}{remark[1:]}.") for remark in remarks]
        write_sheet(path, self.table(with_schedule), "plan", {"schedule": self.schedules(progress), "legend": legend})


def _pieces(cell: str | list[float]) -> list[str]:
    """Its text, cut at spaces: after an entry's end if there are entries."""
    text = str(cell_text(cell))
    mark = "; " if "; " in text else " "
    pieces = []
    while len(text) > LONGEST_CELL:
        end = text.rindex(mark, 0, LONGEST_CELL) + len(mark)
        pieces.append(text[: end - 1])
        text = text[end:]
    return [*pieces, text]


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
