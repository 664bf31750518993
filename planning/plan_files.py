"""Writing a plan: as one table, with its schedule in a file of its own, or as a workbook with a legend."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from finalphase.planning.history.matching import FITTED_COLUMNS
from finalphase.planning.parts import Part, distinct_names
from finalphase.planning.purchase_plan import PlanRows
from finalphase.planning.schedules import SCHEDULE_COLUMNS, schedule_rows
from finalphase.planning.tables.cells import Row
from finalphase.planning.tables.sheets import cell_text, write_sheet
from finalphase.support.parallel import Progress

LONGEST_CELL = 32_000  # a spreadsheet's cell holds 32,767 characters
HOW_TO_READ = (
    "times count from time 0, in the unit of the table's horizon and lead_time. "
    "A schedule's count is of customers since time 0, and not of parts"
)
LEGEND = {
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
    "past_demand": "The parts demanded in the history.",
    "known_periods": "The periods of the history that are known for this part.",
    "demand_rate": "The expected customers in one unit of time. One customer may take several parts.",
    "demand_rate_cv": "The doubt about that rate: its standard deviation over its mean.",
    "demand_size": "The mean parts that one customer takes.",
    "schedule": "The schedule in one cell. 'n=2 0: 3>4': from 2 customers and time 0 on, at 3 or less order up to 4.",
    "count": "Customers since time 0. After each customer, use the part's rows with the highest count reached.",
    "from_time, to_time": "Of those rows, use the one whose stretch holds the time.",
    "reorder_level, level": "If the position is reorder_level or less, order up to level. Empty: order nothing.",
}


def without_schedule(rows: PlanRows) -> PlanRows:
    """The plan without its last column."""
    return [row[:-1] for row in rows]


def schedule_table(rows: PlanRows, parts: Sequence[Part], progress: Progress | None = None) -> Iterator[Row]:
    """A header, and a row for each part, count and stretch of time. A name on several rows gets its row number."""
    yield SCHEDULE_COLUMNS
    for done, (name, part, row) in enumerate(zip(distinct_names(parts), parts, rows[1:], strict=True), 1):
        yield from schedule_rows(name, row[-1], part.problem.horizon)
        if progress:
            progress(done, len(parts))


def write_plan(
    path: Path,
    rows: PlanRows,
    parts: Sequence[Part],
    apart: bool,
    remarks: Sequence[str],
    progress: Progress | None = None,
) -> None:
    """``apart`` leaves the schedule's column out. ``remarks`` go into a workbook's legend."""
    legend = [["column", "meaning"]]
    legend += [[name, text] for name, text in LEGEND.items() if name in rows[0] or name not in FITTED_COLUMNS]
    legend += [["note", f"{remark[0].upper()}{remark[1:]}."] for remark in remarks]
    plan = within_cell_limit(without_schedule(rows) if apart else rows)
    write_sheet(path, plan, "plan", further={"schedule": schedule_table(rows, parts, progress), "legend": legend})


def within_cell_limit(rows: PlanRows) -> PlanRows:
    """Let a cell that is too long for a spreadsheet go on in further columns: ``schedule_2``, and so on."""
    for name in ("schedule", "step_down_times"):
        if name in rows[0]:
            rows = _spread(rows, rows[0].index(name))
    return rows


def _spread(rows: PlanRows, column: int) -> PlanRows:
    header, *body = rows
    pieces = [_pieces(str(cell_text(row[column]))) for row in body]
    width = max(map(len, pieces), default=1)
    if width == 1:
        return rows
    further_titles = [f"{header[column]}_{number}" for number in range(2, width + 1)]
    spread = [[*header[: column + 1], *further_titles, *header[column + 1 :]]]
    for row, cells in zip(body, pieces, strict=True):
        padding = [""] * (width - len(cells))
        spread.append([*row[:column], *cells, *padding, *row[column + 1 :]])
    return spread


def _pieces(text: str) -> list[str]:
    """Cut at spaces, after an entry's end if there are entries."""
    mark = "; " if "; " in text else " "
    pieces = []
    while len(text) > LONGEST_CELL:
        end = text.rindex(mark, 0, LONGEST_CELL) + len(mark)
        pieces.append(text[: end - 1])
        text = text[end:]
    return [*pieces, text]
