"""`solve --table`: planning every part, and writing the plan."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import typer

from finalphase.cli import options
from finalphase.cli.output import note, print_json, progress_bar
from finalphase.planning.history.matching import tested_promise, with_history
from finalphase.planning.history.periods import Length
from finalphase.planning.history.reading import History
from finalphase.planning.parts import Part, PartsTable
from finalphase.planning.plan_files import HOW_TO_READ, schedule_table, without_schedule, write_plan
from finalphase.planning.purchase_plan import COLUMNS, parts_in_order, plan_rows, within_cell_limit
from finalphase.planning.tables.rows import BadRow
from finalphase.planning.tables.sheets import write_csv, write_sheet
from finalphase.support.files import check_writable

Promises = list[tuple[Part, float]]


@dataclass(frozen=True)
class PlanningJob:
    """Where a plan comes from and goes to."""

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

    def plan_from_history(self, parts: PartsTable, history: History, period: float, drift: float | None) -> None:
        """Fit the parts' demand, plan them, and say how far the promise can be trusted."""
        parts = with_history(parts, history, period, drift)
        options.pass_on(self.table, parts.notes, parts.bad_rows)

        def remarks_on(promises: Promises) -> list[str]:
            with progress_bar("replaying") as advance:
                tested = tested_promise(promises, history, period, drift, self.jobs, advance)
            return [_unit_of_time(period, history.length), *tested]

        self.plan(parts, remarks_on)
        if history.bad_rows:
            raise typer.Exit(1)

    def plan(self, parts: PartsTable, remarks_on: Callable[[Promises], list[str]] = lambda _: []) -> None:
        """Write the good rows. Any bad ones give exit code 1."""
        if not parts.parts and not parts.dormant:
            raise ValueError(f"{self.table} has no good row, so nothing was written")
        unsolved: list[BadRow] = []
        with progress_bar("solving") as advance:
            rows = plan_rows(parts, unsolved, advance, self.jobs)
        options.pass_on(self.table, (), unsolved)
        if len(rows) == 1:
            raise ValueError(f"no part of {self.table} could be solved, so nothing was written")
        skipped, cost = {bad_row.row for bad_row in unsolved}, COLUMNS.index("expected_cost")
        planned = [part for part in parts_in_order(parts) if part.row not in skipped]
        remarks = [HOW_TO_READ, *remarks_on([(part, row[cost]) for part, row in zip(planned, rows[1:], strict=True)])]
        options.pass_on(self.table, remarks, ())
        if self.schedule is not None:
            write_sheet(self.schedule, schedule_table(rows, planned), "schedule")
            note(f"Wrote the schedules to {self.schedule}")
        if self.out is not None:
            write_plan(self.out, rows, planned, self.schedule is not None, remarks)
            note(f"Wrote {len(planned):,} parts to {self.out}")
        shown = without_schedule(rows) if self.schedule else rows
        if self.as_json:
            print_json([dict(zip(shown[0], row, strict=True)) for row in shown[1:]])
        elif self.out is None:
            write_csv(sys.stdout, within_cell_limit(shown))
        if left_out := len(skipped | {bad_row.row for bad_row in parts.bad_rows}):
            note(f"{left_out:,} bad row{'s' if left_out > 1 else ''} left out")
            raise typer.Exit(1)


def _unit_of_time(period: float, length: Length | None) -> str:
    text = f"one unit of time is {1 / period:.4g} period(s) of the history"
    return f"{text}, each {length} long" if length else text
