"""`solve --table`: planning every part, and writing the plan."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import typer

from finalphase.cli import options
from finalphase.cli.output import note, print_json, progress_bar
from finalphase.planning.history.matching import tested_promise, with_history
from finalphase.planning.history.reading import History
from finalphase.planning.history.reading.periods import Length
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.plan_files import HOW_TO_READ, schedule_table, within_cell_limit, without_schedule, write_plan
from finalphase.planning.purchase_plan import COLUMNS, PlanRows, parts_in_order, plan_rows
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import write_csv, write_sheet
from finalphase.support.files import check_writable


@dataclass(frozen=True)
class _Plan:
    """A header and a row for each of ``parts``, and how many rows of the table got none."""

    rows: PlanRows
    parts: list[Part]
    left_out: int


@dataclass(frozen=True)
class PlanningJob:
    """Where a plan comes from and goes to. The good rows are written, and any bad ones give exit code 1."""

    table: Path
    out: Path | None
    schedule: Path | None
    jobs: int | None
    as_json: bool

    def check_outputs(self, history: Path | None) -> None:
        """Refuse at once what could not be written, or would replace an input."""
        if self.out and self.schedule and self.out.resolve() == self.schedule.resolve():
            raise ValueError("--out and --schedule are the same file: a workbook holds the schedule without --schedule")
        for target in filter(None, (self.out, self.schedule)):
            for source in filter(None, (self.table, history)):
                options.refuse_overwrite(source, target)
            check_writable(target)

    def plan(self, parts: PartsTable) -> None:
        """Plan parts whose demand the table gives."""
        self._hand_over(self._solved(parts), [HOW_TO_READ])

    def plan_from_history(self, parts: PartsTable, history: History, period: float, drift: float | None) -> None:
        """Fit the parts' demand, plan them, and say how far the promise can be trusted."""
        parts = with_history(parts, history, period, drift)
        options.pass_on(self.table, parts.notes, parts.bad_rows)
        plan = self._solved(parts)
        cost = COLUMNS.index("expected_cost")
        promises = [(part, row[cost]) for part, row in zip(plan.parts, plan.rows[1:], strict=True)]
        with progress_bar("replaying") as advance:
            tested = tested_promise(promises, history, period, drift, self.jobs, advance)
        self._hand_over(plan, [HOW_TO_READ, _unit_of_time(period, history.length), *tested], history.warnings)
        if history.bad_rows:
            raise typer.Exit(1)

    def _solved(self, table: PartsTable) -> _Plan:
        if not table.parts and not table.dormant:
            raise ValueError(f"{self.table} has no good row, so nothing was written")
        unsolved: list[BadRow] = []
        with progress_bar("solving") as advance:
            rows = plan_rows(table, unsolved, advance, self.jobs)
        options.pass_on(self.table, (), unsolved)
        if len(rows) == 1:
            raise ValueError(f"no part of {self.table} could be solved, so nothing was written")
        bad = {bad_row.row for bad_row in unsolved}
        parts = [part for part in parts_in_order(table) if part.row not in bad]
        return _Plan(rows, parts, left_out=len(bad | {bad_row.row for bad_row in table.bad_rows}))

    def _hand_over(self, plan: _Plan, remarks: list[str], warnings: Sequence[str] = ()) -> None:
        """Write or print the plan. ``warnings`` were printed already, and go into a workbook's legend too."""
        options.pass_on(self.table, remarks, ())
        if self.schedule is not None:
            with progress_bar("writing the schedules") as advance:
                write_sheet(self.schedule, schedule_table(plan.rows, plan.parts, advance), "schedule")
            note(f"Wrote the schedules to {self.schedule}")
        if self.out is not None:
            with progress_bar("writing") as advance:
                write_plan(self.out, plan.rows, plan.parts, self.schedule is not None, [*remarks, *warnings], advance)
            note(f"Wrote {len(plan.parts):,} parts to {self.out}")
        shown = without_schedule(plan.rows) if self.schedule else plan.rows
        if self.as_json:
            print_json([dict(zip(shown[0], row, strict=True)) for row in shown[1:]])
        elif self.out is None:
            write_csv(sys.stdout, within_cell_limit(shown))
        if plan.left_out:
            note(f"{plan.left_out:,} bad row{'s' if plan.left_out > 1 else ''} left out")
            raise typer.Exit(1)


def _unit_of_time(period: float, length: Length | None) -> str:
    text = f"one unit of time is {1 / period:.4g} period(s) of the history"
    return f"{text}, each {length} long" if length else text
