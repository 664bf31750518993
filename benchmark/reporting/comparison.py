"""Whether one learner is better than another: a rank test for each task, and one of the seeds' means over tasks."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from finalphase.benchmark.reporting.grid import Grid, Line, lines_of, messages_by_kind, notes_on, warning_line
from finalphase.benchmark.reporting.names import task_of
from finalphase.benchmark.reporting.rank_tests import UNDECIDED, RankTest, fewest_seeds, holm, verdict
from finalphase.benchmark.reporting.summary import Cell, coverage_text
from finalphase.benchmark.reporting.tables import Entry, Table
from finalphase.benchmark.running.store import name_of
from finalphase.support.checks import one_of
from finalphase.support.files import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_PRINTED_P = 1e-4
_RATIO = "The ratio is the first's gap over the second's."


class Comparison:
    """Whether one learner is better than another. Printed, it is a table; in a notebook it shows its figure.

    `Card.compare` makes one.

    Attributes:
        first: the label of the learner that the verdicts are about.
        second: that of the other.
    """

    def __init__(self, card: Grid, first: str, second: str, tasks: Sequence[str] = ()) -> None:
        self.first = card.label(first)
        self.second = card.label(second)
        if first == second:
            raise ValueError(f"both names mean {self.first}: a comparison takes two different learners")
        wanted = [one_of("a task", task, card.problems) for task in dict.fromkeys(tasks)]
        taken = [card.taken_by(first), card.taken_by(second)]
        self._tasks = [task for task in taken[0] if task in taken[1] and task in (wanted or card.problems)]
        if not self._tasks:
            took = [", ".join(own_tasks) or "none" for own_tasks in taken]
            among = f" among {', '.join(wanted)}" if wanted else ""
            raise ValueError(
                f"{self.first} and {self.second} have no task in common{among}: "
                f"the first took {took[0]}, and the second {took[1]}"
            )
        self._left_out = [task for task in wanted or dict.fromkeys(taken[0] + taken[1]) if task not in self._tasks]

        rivals = [(card.cell(task, first), card.cell(task, second)) for task in self._tasks]
        self._runs = [run for cells in rivals for cell in cells for run in cell.runs]
        own = [run for run in card.given_runs if name_of(run) in (first, second) and task_of(run) in self._tasks]
        self._warnings = messages_by_kind(own, "warning")
        on_task = dict(zip(self._tasks, _tested_together(rivals), strict=True))
        (self._overall,) = _tested_together([(card.mean_over(self._tasks, first), card.mean_over(self._tasks, second))])
        of_tasks = {line: on_task[line.task] for line in lines_of(self._tasks)}
        self._rows = of_tasks | {Line("all"): self._overall}
        # The last row of one task repeats the first, unless gaps below 0.001% decide that.
        is_repeat = [row["p"] for row in of_tasks.values()] == [self._overall["p"]]
        self._shown = of_tasks if is_repeat else self._rows

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each task that both learners took, and a last one whose ``task`` is ``"all"``.

        In the last, each seed counts as one run, whose gap is its geometric mean over the tasks.

        | key | what it holds |
        |---|---|
        | ``dial``, ``setting`` | On a dial's rows. Each repeats ``clean`` as its neutral setting, which counts once |
        | ``first``, ``second`` | The two labels |
        | ``ratio`` | The first's gap over the second's. Failed runs can make it 0, infinite or None |
        | ``low``, ``high``, ``coverage`` | Its interval. An end that the runs cannot bound is 0 or infinite |
        | ``chance_better`` | The share of pairs of runs in which the first has the smaller gap |
        | ``p``, ``p_adjusted`` | The two-sided p-value, and that after Holm's correction over the tasks |
        | ``verdict`` | ``"better"``, ``"worse"`` or ``"undecided"`` |
        | ``seeds_needed`` | If undecided, the fewest seeds of each with which a verdict is possible |
        | ``first_runs``, ``second_runs`` | The runs of each, of which ``first_failed`` and ``second_failed`` failed |
        """
        labels = {"first": self.first, "second": self.second}
        return [line.columns() | labels | row for line, row in self._rows.items()]

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        rows = self._entries()
        for row in rows:  # to fit, the interval goes below the ratio
            row["ratio"] = Entry(row["ratio"].text, row.pop("interval").text.replace(" to ", "\N{EN DASH}"))
        return _table(rows).latex([self._headline(), *self.notes()])

    def figure(self) -> "Figure":
        """Each ratio with its interval and its verdict, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.figures import ratios_figure  # Matplotlib is slow to import

        rows = [{**row, "title": line.title} for line, row in self._shown.items()]
        return ratios_figure(rows, f"Gap of {self.first} over gap of {self.second}")

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        notes = [
            f"The ratio is the gap of {self.first} over that of {self.second}, with each at least 0.001%.",
            "A verdict has an adjusted p of at most 0.05 in the Mann-Whitney test.",
        ]
        if len(self._tasks) > 1:
            notes.append("A task's p is adjusted for the number of tasks, and its interval is not.")
            notes.append("In the last row, each seed is one run, whose gap is its geometric mean over the tasks.")
        if any(not run["score"] for run in self._runs):
            notes.append("A failed run ranks below all others.")
        return notes + self._about_left_out() + notes_on(self._runs)

    def __repr__(self) -> str:
        remarks = [_RATIO, *self._about_seeds(), *self._about_left_out(), *warning_line(self._warnings)]
        return "\n".join([_table(self._entries()).text(), "", self._headline(), " ".join(remarks)])

    def _repr_png_(self) -> bytes:
        return png(self.figure())

    def _entries(self) -> list[dict[str, Entry]]:
        return [_entries(line.title, row) for line, row in self._shown.items()]

    def _headline(self) -> str:
        where = f"On {self._tasks[0]}" if len(self._tasks) == 1 else f"Over all {len(self._tasks)} tasks"
        if self._overall["verdict"] == UNDECIDED:
            return f"{where}, it is undecided whether {self.first} or {self.second} is ahead."
        return f"{where}, {self.first} is {self._overall['verdict']} than {self.second}."

    def _about_left_out(self) -> list[str]:
        notes = [f"Left out, since not both took them: {', '.join(self._left_out)}."] if self._left_out else []
        if len(self._runs) > len(self._tasks) * (self._overall["first_runs"] + self._overall["second_runs"]):
            notes.append("The last row leaves out the seeds that lack a task.")
        return notes

    def _about_seeds(self) -> list[str]:
        """How many seeds a verdict needs, where there are too few for one."""
        fewer, more = sorted((self._overall["first_runs"], self._overall["second_runs"]))
        if self._overall["verdict"] == UNDECIDED:
            what, tests = "A verdict", 1
        else:
            what, tests = f"A verdict on one of {len(self._tasks)} tasks", len(self._tasks)
        if fewer >= fewest_seeds(tests, against=more):
            return []
        uneven = f", or {fewest_seeds(tests, against=more)} against {more}" if more > fewest_seeds(tests) else ""
        return [f"{what} needs at least {fewest_seeds(tests)} seeds of each learner{uneven}."]


def _tested_together(rivals: Sequence[tuple[Cell, Cell]]) -> list[dict[str, Any]]:
    """The figures of a row for each pair of cells, with a correction for their number."""
    tests = [RankTest(first.gaps_with_failures, second.gaps_with_failures) for first, second in rivals]
    rows = []
    for (first, second), test, adjusted in zip(rivals, tests, holm([test.p for test in tests]), strict=True):
        log_ratio = test.log_ratio()
        said = verdict(adjusted, test.chance_better > 0.5)
        rows.append(
            {
                "ratio": None if math.isnan(log_ratio.value) else math.exp(log_ratio.value),
                "low": math.exp(log_ratio.low),
                "high": math.exp(log_ratio.high),
                "coverage": log_ratio.coverage,
                "chance_better": test.chance_better,
                "p": test.p,
                "p_adjusted": adjusted,
                "verdict": said,
                "seeds_needed": fewest_seeds(len(tests)) if said == UNDECIDED else None,
                "first_runs": len(first.runs),
                "second_runs": len(second.runs),
                "first_failed": first.failed,
                "second_failed": second.failed,
            }
        )
    return rows


def _entries(title: str, row: dict[str, Any]) -> dict[str, Entry]:
    """A row in words, by the titles of the columns."""
    failures = (
        f"{row['first_failed']}, {row['second_failed']} failed" if row["first_failed"] + row["second_failed"] else ""
    )
    is_unbounded = row["low"] == 0 and row["high"] == math.inf
    return {
        "task": Entry(title),
        "runs": Entry(f"{row['first_runs']}, {row['second_runs']}", alarm=failures),
        "ratio": Entry(_ratio_text(row["ratio"])),
        "interval": Entry("unbounded" if is_unbounded else f"{_ratio_text(row['low'])} to {_ratio_text(row['high'])}"),
        "coverage": Entry("" if is_unbounded else coverage_text(row["coverage"])),
        "chance better": Entry(f"{row['chance_better']:.0%}"),
        "p": Entry(_p_text(row["p"])),
        "adjusted p": Entry(_p_text(row["p_adjusted"])),
        "verdict": Entry(row["verdict"], strong=row["verdict"] != UNDECIDED),
    }


def _table(rows: Sequence[dict[str, Entry]]) -> Table:
    *on_tasks, overall = (list(row.values()) for row in rows)
    return Table(list(rows[0]), on_tasks, [overall])


def _ratio_text(ratio: float | None) -> str:
    if ratio is None:
        return "none"
    if ratio >= 100:
        return f"{ratio:.0f}"
    return f"{ratio:.3g}" if ratio >= 0.1 else f"{ratio:.2g}"


def _p_text(p: float) -> str:
    return f"<{_SMALLEST_PRINTED_P:g}" if p < _SMALLEST_PRINTED_P else f"{p:.3g}"
