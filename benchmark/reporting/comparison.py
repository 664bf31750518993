"""The comparison that a user holds: its rows, in words and as tables."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.card_words import about_the_terms
from finalphase.benchmark.reporting.caveats import about_shared_episodes, caveats
from finalphase.benchmark.reporting.comparison_rows import (
    ALL_TASKS,
    ComparisonRow,
    comparison_rows,
    fewest_seeds,
    has_lucky_seeds,
)
from finalphase.benchmark.reporting.intervals import SMALLEST_GAP
from finalphase.benchmark.reporting.lines import Line, about_repeats, lines_of
from finalphase.benchmark.reporting.rank_tests import MOST_EXACT_PAIRS, SHUFFLES, UNDECIDED, could_decide
from finalphase.benchmark.reporting.summary import coverage_text, excess_text, warning_texts
from finalphase.benchmark.reporting.tables import LatexCell, aligned, latex_row, latex_table, with_notes
from finalphase.support.checks import one_of
from finalphase.support.pictures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ["task", "runs", "ratio", "interval", "coverage", "chance better", "p", "adjusted p", "verdict"]
_SMALLEST_PRINTED_P = 1e-4


class Comparison:
    """Whether one learner is better than another. Printed, it is a table; in a notebook it shows its figure.

    `Card.compare` makes one.

    Attributes:
        first: the label of the learner that the verdicts are about.
        second: that of the other.
    """

    def __init__(self, card: CardData, first: str, second: str, tasks: Iterable[str] = ()) -> None:
        if not card.tasks:
            raise ValueError("these results hold no run of the scorecard, so there is nothing to compare")
        first = card.find(first)
        second = card.find(second)
        self.first = card.label(first)
        self.second = card.label(second)
        if first == second:
            raise ValueError(f"both names mean {self.first}: a comparison takes two different learners")

        wanted = [one_of("a task", task, card.tasks) for task in dict.fromkeys(tasks)]
        taken = [card.taken_by(first), card.taken_by(second)]
        common = [task for task in taken[0] if task in taken[1] and task in (wanted or card.tasks)]
        if not common:
            took = [", ".join(own_tasks) or "none" for own_tasks in taken]
            among = f" among {', '.join(wanted)}" if wanted else ""
            raise ValueError(
                f"{self.first} and {self.second} have no task in common{among}: "
                f"the first took {took[0]}, and the second {took[1]}"
            )

        rivals = {task: (card.cell(task, first), card.cell(task, second)) for task in common}
        self._card = card
        self._rows = comparison_rows(rivals)  # one for each task, however many lines show it
        row_of = {row.task: row for row in self._rows}
        self._lines = {line: row_of[line.task] for line in [*lines_of(common), Line(ALL_TASKS)]}
        self._runs = [run for cells in rivals.values() for cell in cells for run in cell.runs]
        cells_by_label = {card.label(name): [card.cell(task, name) for task in common] for name in (first, second)}
        self._with_lucky_seeds = [label for label, cells in cells_by_label.items() if has_lucky_seeds(cells)]
        self._left_out = [task for task in wanted or dict.fromkeys(taken[0] + taken[1]) if task not in common]

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each task that both learners took, and a last one whose ``task`` is ``"all"``.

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
        return [line.columns() | labels | asdict(row) for line, row in self._lines.items()]

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        body = [_latex_cells(row) for row in self._titled_rows()]
        header = latex_row([title for title in _HEADER if title != "coverage"])
        return latex_table([[header], body[:-1], body[-1:]], [self._headline(), *self.notes()])

    def figure(self) -> "Figure":
        """Each ratio with its interval and its verdict, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.comparison_figure import comparison_figure  # Matplotlib is slow to import

        return comparison_figure(self._titled_rows(), self.first, self.second)

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        *on_tasks, overall = self._rows
        sentences = [
            f"The ratio is the gap of {self.first} over that of {self.second}, so below 1 the first is ahead. "
            "A verdict needs an adjusted p of at most 0.05."
        ]
        if len(on_tasks) > 1:
            sentences.append("That p allows for the number of tasks, and a task's interval does not.")
        sentences += about_repeats(self._lines)
        for learner in self._with_lucky_seeds:
            sentences.append(
                f"The same seeds of {learner} do well across tasks, so the last row, which takes the tasks as "
                "independent, is less sure than it says."
            )
        sentences += self._about_seeds()
        if any(row.low == 0 or row.high == math.inf for row in self._rows):
            sentences.append("Where an interval lacks an end, too few runs have a score to bound it.")
        if overall.first_failed or overall.second_failed:
            sentences.append("A failed run ranks below all others, as if its gap were infinite.")
        if any(run["score"] and run["score"]["gap"] < SMALLEST_GAP for run in self._runs):
            sentences.append(f"In a ratio, a gap counts as at least {excess_text(SMALLEST_GAP)}.")
        if any(row.first_runs * row.second_runs > MOST_EXACT_PAIRS for row in on_tasks):
            sentences.append(f"Past {MOST_EXACT_PAIRS:,} pairs of runs, p comes from {SHUFFLES:,} random shuffles.")
        if self._left_out:
            sentences.append(f"Left out, since not both took them: {', '.join(self._left_out)}.")
        if self._card.practice:
            sentences.append("These are the practice problems, for tuning.")
        sentences += about_the_terms(self._card, self._runs) + caveats(self._runs) + about_shared_episodes(self._runs)
        return sentences

    def __repr__(self) -> str:
        table = aligned([_HEADER, *map(_texts, self._titled_rows())])
        warnings = [f"Warning: {warning}." for warning in warning_texts(self._runs) if warning in self._card.warnings]
        return with_notes(table, [self._headline(), " ".join(self.notes()), *warnings])

    def _repr_png_(self) -> bytes:
        return png(self.figure())

    def _titled_rows(self) -> list[ComparisonRow]:
        return [replace(row, task=line.title) for line, row in self._lines.items()]

    def _headline(self) -> str:
        *on_tasks, overall = self._rows
        where = f"On {on_tasks[0].task}" if len(on_tasks) == 1 else f"Over all {len(on_tasks)} tasks"
        if overall.verdict == UNDECIDED:
            return f"{where}, it is undecided whether {self.first} or {self.second} is ahead."
        return f"{where}, {self.first} is {overall.verdict} than {self.second}."

    def _about_seeds(self) -> list[str]:
        *on_tasks, overall = self._rows
        undecided = [row for row in on_tasks if row.verdict == UNDECIDED]
        sentences = []
        if undecided:
            where = "A verdict" if len(on_tasks) == 1 else f"A verdict on one of {len(on_tasks)} tasks"
            sentence = f"{where} needs at least {undecided[0].seeds_needed} seeds of each learner"
            fewer, more = sorted((undecided[0].first_runs, undecided[0].second_runs))
            if fewer < (undecided[0].seeds_needed or 0) < more:
                against_more = fewest_seeds(lambda seeds: could_decide([(seeds, more)], corrected_for=len(on_tasks)))
                sentence += f", or {against_more} against {more}"
            sentences.append(f"{sentence}.")
        if overall.verdict == UNDECIDED and len(on_tasks) > 1:
            seeds = "1 seed" if overall.seeds_needed == 1 else f"{overall.seeds_needed} seeds"
            sentences.append(f"A verdict over all tasks needs at least {seeds} of each.")
        if sentences:
            sentences.append(
                "The fewest seeds are enough only where the runs do not overlap. Undecided does not mean equal."
            )
        return sentences


def _texts(row: ComparisonRow) -> list[str]:
    runs = f"{row.first_runs}, {row.second_runs}"
    if row.first_failed or row.second_failed:
        runs += f"\nfailed: {row.first_failed}, {row.second_failed}"
    is_unbounded = row.low == 0 and row.high == math.inf
    return [
        row.task,
        runs,
        _ratio_text(row.ratio),
        "unbounded" if is_unbounded else f"{_ratio_text(row.low)} to {_ratio_text(row.high)}",
        "" if is_unbounded else coverage_text(row.coverage),
        f"{row.chance_better:.0%}",
        _p_text(row.p),
        _p_text(row.p_adjusted),
        row.verdict,
    ]


def _latex_cells(row: ComparisonRow) -> list[LatexCell]:
    """To fit the page, the failures and the coverage go below the runs and the interval."""
    task, runs, ratio, interval, coverage, *numbers, said = _texts(row)
    counts, *failures = runs.split("\n")
    return [
        LatexCell([task]),
        LatexCell([counts], small_print=failures),
        LatexCell([ratio]),
        LatexCell([interval], small_print=[f"covers {coverage}"] if coverage else []),
        *(LatexCell([number]) for number in numbers),
        LatexCell([said], bold=said != UNDECIDED),
    ]


def _ratio_text(ratio: float | None) -> str:
    if ratio is None:
        return "none"
    if ratio >= 100:
        return f"{ratio:.0f}"
    return f"{ratio:.3g}" if ratio >= 0.1 else f"{ratio:.2g}"


def _p_text(p: float) -> str:
    return f"<{_SMALLEST_PRINTED_P:g}" if p < _SMALLEST_PRINTED_P else f"{p:.3g}"
