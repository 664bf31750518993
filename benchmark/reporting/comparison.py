"""Whether one learner is better than another: a rank test for each task, and one of the seeds' means over tasks."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from finalphase.benchmark.reporting.grid import Grid, Line, lines_of, messages_by_kind, notes_on, warning_line
from finalphase.benchmark.reporting.names import task_of
from finalphase.benchmark.reporting.summary import SMALLEST_GAP, TIE_DECIMALS, Aggregate, Cell, coverage_text
from finalphase.benchmark.reporting.tables import Entry, Table
from finalphase.benchmark.running.store import name_of
from finalphase.support.arrays import Floats
from finalphase.support.checks import one_of
from finalphase.support.files import picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNDECIDED = "undecided"
_SMALLEST_PRINTED_P = 1e-4
_RATIO = "The ratio is the first's gap over the second's."
_MOST_EXACT_PAIRS = 40_000
_SHUFFLES = 20_000  # past that many pairs of runs
_LARGEST_SIGNIFICANT_P = 0.05 + 1e-12  # a p of just 1 in 20 may be rounded up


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
        self._shown = {line.title: row for line, row in (of_tasks if is_repeat else self._rows).items()}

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
        return [line._asdict() | labels | row for line, row in self._rows.items()]

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        return self._table(is_narrow=True).latex([self._headline(), *self.notes()])

    def figure(self) -> "Figure":
        """Each ratio with its interval and its verdict, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.figures import ratios_figure  # Matplotlib is slow to import

        return ratios_figure(self._shown, f"Gap of {self.first} over gap of {self.second}")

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
        return "\n".join([self._table().text(), "", self._headline(), " ".join(remarks)])

    def _repr_png_(self) -> bytes:
        return picture(self.figure())

    def _table(self, is_narrow: bool = False) -> Table:
        rows = [_entries(title, row) for title, row in self._shown.items()]
        for row in rows if is_narrow else ():  # the interval then goes below the ratio
            row["ratio"] = Entry(row["ratio"].text, row.pop("interval").text.replace(" to ", "\N{EN DASH}"))
        *on_tasks, overall = (list(row.values()) for row in rows)
        return Table(list(rows[0]), on_tasks, [overall])

    def _headline(self) -> str:
        where = f"On {self._tasks[0]}" if len(self._tasks) == 1 else f"Over all {len(self._tasks)} tasks"
        if self._overall["verdict"] == _UNDECIDED:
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
        if self._overall["verdict"] == _UNDECIDED:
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
        lead = "better" if test.chance_better > 0.5 else "worse"
        is_decided = adjusted <= _LARGEST_SIGNIFICANT_P
        rows.append(
            {
                "ratio": None if math.isnan(log_ratio.value) else math.exp(log_ratio.value),
                "low": math.exp(log_ratio.low),
                "high": math.exp(log_ratio.high),
                "coverage": log_ratio.coverage,
                "chance_better": test.chance_better,
                "p": test.p,
                "p_adjusted": adjusted,
                "verdict": lead if is_decided else _UNDECIDED,
                "seeds_needed": None if is_decided else fewest_seeds(len(tests)),
                "first_runs": len(first.runs),
                "second_runs": len(second.runs),
                "first_failed": first.failed,
                "second_failed": second.failed,
            }
        )
    return rows


def _entries(title: str, row: dict[str, Any]) -> dict[str, Entry]:
    """A row in words, by the titles of the columns."""
    failed = row["first_failed"], row["second_failed"]
    failures = f"{failed[0]}, {failed[1]} failed" if any(failed) else ""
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
        "verdict": Entry(row["verdict"], strong=row["verdict"] != _UNDECIDED),
    }


def _ratio_text(ratio: float | None) -> str:
    if ratio is None:
        return "none"
    if ratio >= 100:
        return f"{ratio:.0f}"
    return f"{ratio:.3g}" if ratio >= 0.1 else f"{ratio:.2g}"


def _p_text(p: float) -> str:
    return f"<{_SMALLEST_PRINTED_P:g}" if p < _SMALLEST_PRINTED_P else f"{p:.3g}"


class RankTest:
    """The Mann-Whitney test of two learners' gaps, with one for each seed. A failed run has an infinite gap.

    SciPy's exact test knows nothing of ties, which are common here.

    Attributes:
        chance_better: the share of pairs in which the first has the smaller gap. Ties count half.
        p: the two-sided p-value: twice the smaller tail, if these gaps were dealt to the two learners at random.
    """

    def __init__(self, first: Sequence[float], second: Sequence[float]) -> None:
        pooled = np.array([*first, *second], np.float64)
        _, places, group_of, sizes = np.unique(
            pooled.round(TIE_DECIMALS), return_index=True, return_inverse=True, return_counts=True
        )
        self._first_runs = len(first)
        self._gaps = pooled[places][group_of]  # tied gaps are now equal to the last bit
        # Twice the Mann-Whitney U: a pair counts 2 if the first has the larger gap, and 1 if it is tied.
        ranks = _doubled_ranks(sizes)[group_of]
        losses = int(ranks[: len(first)].sum()) - len(first) * (len(first) + 1)
        pairs = len(first) * len(second)
        self.chance_better = 1 - losses / (2 * pairs) if pairs else 0.5

        chances = _null_chances(tuple(sizes.tolist()), len(first))
        if pairs > _MOST_EXACT_PAIRS:
            deals = _SHUFFLES * chances
            deals[losses] += 1  # the real deal is one of the shuffles, which keeps the p-value valid
            chances = deals / (_SHUFFLES + 1)
        self.p = min(2 * float(min(chances[: losses + 1].sum(), chances[losses:].sum())), 1.0)

    def log_ratio(self) -> Aggregate:
        """The median of log(first gap / second gap) over all pairs, with the interval that the test gives.

        With too few seeds the interval has no ends.
        """
        logs = np.log(np.maximum(self._gaps, SMALLEST_GAP))
        with np.errstate(invalid="ignore"):
            pairs = np.subtract.outer(logs[: self._first_runs], logs[self._first_runs :]).ravel()
            both_failed = np.isnan(pairs)
            median = math.nan if both_failed.all() else float(np.median(np.where(both_failed, 0, pairs)))

        # These tails are those of gaps without ties. Ties only make a closed interval cover more.
        tails = np.cumsum(_null_chances((1,) * len(logs), self._first_runs)[::2])
        depth = int(np.sum(2 * tails <= _LARGEST_SIGNIFICANT_P))
        if depth == 0:
            return Aggregate(median, -math.inf, math.inf, 1.0)
        # Two failed runs may have any ratio, so they count against each end.
        low = np.sort(np.where(both_failed, -math.inf, pairs))[depth - 1]
        high = np.sort(np.where(both_failed, math.inf, pairs))[-depth]
        return Aggregate(median, float(low), float(high), float(1 - 2 * tails[depth - 1]))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction: the chance of any false verdict among these tests is then at most that of one."""
    adjusted = [1.0] * len(p_values)
    largest = 0.0
    for done, index in enumerate(np.argsort(p_values)):
        largest = max(largest, (len(p_values) - done) * p_values[index])
        adjusted[index] = min(largest, 1.0)
    return adjusted


def fewest_seeds(tests: int = 1, against: int | None = None) -> int:
    """How many seeds can give a verdict in one of so many tests, against as many or against a given number."""
    for seeds in itertools.count(1):
        deals = math.comb(seeds + (against or seeds), seeds)
        if 2 * tests / deals <= _LARGEST_SIGNIFICANT_P:  # in two of them, one learner wins every pair
            break
    return seeds


def _doubled_ranks(tie_sizes: np.ndarray) -> np.ndarray:
    """Twice the mean rank of each group of tied runs, which is a whole number."""
    return np.asarray(2 * np.cumsum(tie_sizes) - tie_sizes + 1)


@lru_cache(maxsize=64)
def _null_chances(tie_sizes: tuple[int, ...], taken: int) -> Floats:
    """The distribution of ``losses`` for a learner that is dealt ``taken`` of the runs."""
    left = sum(tie_sizes) - taken
    if taken > left:
        return _null_chances(tie_sizes, left)[::-1]
    ranks = np.repeat(_doubled_ranks(np.array(tie_sizes)), tie_sizes)
    if taken * left <= _MOST_EXACT_PAIRS:
        ways = _ways_by_rank_sum(ranks.tolist(), taken)
    else:
        generator = np.random.default_rng(0)
        sums = [generator.choice(ranks, taken, replace=False).sum() for _ in range(_SHUFFLES)]
        ways = np.bincount(sums - ranks[:taken].sum()).astype(np.float64)
    fewest_losses = int(ranks[:taken].sum()) - taken * (taken + 1)
    chances = np.zeros(2 * taken * left + 1)
    chances[fewest_losses : fewest_losses + len(ways)] = ways / ways.sum()
    return chances


def _ways_by_rank_sum(ranks: list[int], taken: int) -> Floats:
    """In how many ways so many of these rising ranks add up to each sum, counted from the smallest."""
    totals = [0, *np.cumsum(ranks).tolist()]
    left = len(ranks) - taken

    def sums_of(count: int, among: int) -> int:
        """How many sums ``count`` of the first ranks can span."""
        return int(totals[among] - totals[among - count] - totals[count] + 1)

    ways = [np.zeros(sums_of(count, count + left)) for count in range(taken + 1)]
    ways[0][0] = 1
    for seen, rank in enumerate(ranks):
        # This rank joins each choice of count - 1 earlier ones that has not passed over too many.
        for count in range(min(seen + 1, taken), max(seen - left, 0), -1):
            span = sums_of(count - 1, seen)
            start = rank - ranks[count - 1]
            ways[count][start : start + span] += ways[count - 1][:span]
    return ways[taken]
