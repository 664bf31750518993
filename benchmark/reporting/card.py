"""The scorecard's card: tasks by learners, beside the yardstick and the published baselines."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from finalphase.benchmark.experiments.scorecard import CLEAN, DIALLED_TASKS, DIALS, TASKS, settings_of, undialled
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.comparison import Comparison
from finalphase.benchmark.reporting.grid import Grid, Panel, lines_of, messages_by_kind, notes_on, warning_line
from finalphase.benchmark.reporting.names import BUILT_IN_LEARNERS, find_learner, options_of, task_of, with_labels
from finalphase.benchmark.reporting.published import DEFAULT_BASELINES, is_within, published_beside
from finalphase.benchmark.reporting.summary import (
    TIE_DECIMALS,
    Aggregate,
    Cell,
    coverages_text,
    median_curve,
    range_text,
)
from finalphase.benchmark.reporting.sweeps import Sweep
from finalphase.benchmark.reporting.tables import Entry, Row, Table
from finalphase.benchmark.running.store import Result, name_of, with_failed
from finalphase.support.files import picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Baselines = Sequence[str] | str | None

_SHOWN_POINTS = 6  # of each learner's sweep
_LATEX_KEY = (
    "Median gap to the optimal cost over seeds, and an interval in per cent that holds the true median with the chance "
    "under coverage. A superscript counts the seeds that beat the yardstick, the best simple rule; bold if most do."
)


class Card(Grid):
    """The scorecard of some results. Printed, it is a table; in a notebook it shows its figure.

    A gap is a learner's expected cost above the optimum, as a fraction of the optimum.

    Args:
        results: runs, as `read_results` gives them. Those that are not of the scorecard are ignored.
        labels: what to call some of their learners, as in ``{"mine:learn": "Ours"}``.
        baselines: the names of the published baselines to show, or ``"all"``. By default, at most four.

    Attributes:
        tasks: the names of its tasks. A dial's setting is one, such as ``"delay=16"``.
        dials: the names of its dials.
        learners: the name of each learner, with its options; `label` gives what a reader is told.
        published: those of them whose runs came with the package, and were not in the results.
        available: all such baselines for this budget, shown or not.
        budget: the steps that every learner had.
        practice: whether its tasks have the practice problems.
        warnings: what is suspect about its runs, in a line for each kind.

    Example:
        ```python
        card = Card(read_results("finalphase-card/results.json"), baselines=["stock-ppo"])
        ```
    """

    def __init__(
        self, results: Sequence[Result], *, labels: Mapping[str, str] | None = None, baselines: Baselines = None
    ) -> None:
        given = [run for run in with_failed(with_labels(results, labels)) if task_of(run)]
        self.budget, self.practice = _shared_terms(given)
        self.warnings = messages_by_kind(given, "warning")
        self._shipped = published_beside(given, self.practice)
        comparable = [run for run in self._shipped if is_within(run, self.budget)]
        super().__init__([*given, *comparable])
        self.given_runs = given

        self.lines = lines_of(dict.fromkeys(run["settings"]["task"] for run in given))
        self.tasks = self.problems = list(dict.fromkeys(line.task for line in self.lines))
        self.dials = list(dict.fromkeys(line.dial for line in self.lines if line.dial))
        self.available = _learners_in(comparable)
        self.published = self._chosen(baselines)
        self.learners = _learners_in(given) + self.published

        self.sweep = Sweep(self)
        ranks = {point.name: rank for points in self.sweep.swept.values() for rank, point in enumerate(points)}
        self.agents = [name for name, rank in ranks.items() if rank < _SHOWN_POINTS]
        self.agents += [learner for learner in self.learners if learner not in ranks]
        self._option_names = sorted({name for run in given for name in options_of(run)})
        users_own = [run for run in given if run["agent"] not in AGENTS[MODEL_FREE]]
        self.prominent = _learners_in(users_own or (given if self.published else []))

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each task and learner that has runs, the yardstick included.

        ``median`` is the median gap of the ``seeds`` runs that have a score, or None if there are none. ``low`` and
        ``high`` hold the true median with the chance ``coverage``. ``failed`` counts the other runs. Where both counts
        are 0, the learner cannot take the task. ``seeds_beating_yardstick`` is None where there is nothing to count.
        ``dial`` and ``setting`` are None off the dials. Each dial repeats the rows of ``clean`` as its neutral setting.
        Each option has a column such as ``option_rate``, which is None where it was not set.
        """
        rows = []
        for line in self.lines:
            for learner in (*self.learners, YARDSTICK):
                cell = self.cell(line.task, learner)
                if not cell.runs:
                    continue
                median = cell.summary
                rows.append(
                    {
                        **line._asdict(),
                        "learner": self.label(learner),
                        "median": median and median.value,
                        "low": median and median.low,
                        "high": median and median.high,
                        "seeds": len(cell.scored),
                        "failed": cell.failed,
                        "coverage": median and median.coverage,
                        "seeds_beating_yardstick": self.seeds_beating_yardstick(line.task, learner),
                        **self._option_columns(cell),
                    }
                )
        return rows

    def curve_rows(self) -> list[dict[str, Any]]:
        """A dict for each task, learner and checkpoint, as in ``curves.csv``."""
        rows = []
        for task in self.tasks:
            for learner in self.learners:
                cell = self.cell(task, learner)
                for steps, median in median_curve(cell.scored).items() if cell.scored else ():
                    row = {"task": task, "learner": self.label(learner), "steps": steps, "median": median.value}
                    row.update(low=median.low, high=median.high, coverage=median.coverage)
                    rows.append({**row, "seeds": len(cell.scored), "failed": cell.failed, **self._option_columns(cell)})
        return rows

    def compare(self, first: str, second: str, tasks: Iterable[str] = (), *, dials: Iterable[str] = ()) -> Comparison:
        """Whether one learner is better than another, on each task and over all.

        Args:
            first: a learner's name or label. A published baseline will do, shown or not.
            second: likewise. A verdict says what the first is, against this one.
            tasks: by default, all that both took. Choose them before you see the results.
            dials: the settings of these are compared, as if ``tasks`` named them.
        """
        if not self.tasks:
            raise ValueError("these results hold no run of the scorecard, so there is nothing to compare")
        wanted = [tasks] if isinstance(tasks, str) else list(tasks)
        wanted += [setting.task for setting in settings_of(dials)]
        return Comparison(self, self.find(first), self.find(second), wanted)

    def best_options(self, learner: str | None = None) -> dict[str, Any]:
        """The options, fixed ones too, of the point with the lowest mean over tasks. Only practice cards have them.

        Args:
            learner: whose points to rank, without their options. It is needed only if the card has several.
        """
        if not self.practice:
            raise ValueError(
                "options that were picked on the tasks themselves make a learner look better than it is: "
                "sweep on the practice tasks, with practice=True or --practice"
            )
        points = self.sweep.points_of(learner)
        if points[0].mean.summary is None:
            raise ValueError("no point has a mean over the tasks, since too many runs failed or are missing")
        return copy.deepcopy(points[0].options)

    def find(self, learner: str) -> str:
        """The name of the learner that has this name or label. It may be a published one that is not shown."""
        try:
            return find_learner(learner, self.runs)
        except ValueError:
            agent = BUILT_IN_LEARNERS.get(learner, YARDSTICK)
            if agent == YARDSTICK or any(run["agent"] == agent for run in self.runs):
                raise
        budgets = self.other_budgets(agent)
        if budgets and self.budget is not None:
            cause = f"is published for a budget of {_listed(budgets, 'or')} steps, and these runs had {self.budget:,}"
        elif self.dials:
            cause = "has no published run on these dials and problems"
        else:
            cause = "has no published run on these problems, so no task is common to it and these results"
        raise ValueError(f"{learner} {cause}: run it beside your own learner")

    def other_budgets(self, learner: str | None = None) -> list[int]:
        """The budgets besides this card's for which a baseline, or any, is published on these tasks."""
        runs = [run for run in self._shipped if not is_within(run, self.budget)]
        return sorted({run["settings"]["steps"] for run in runs if learner in (None, run["agent"])})

    def cell(self, task: str, agent: str) -> Cell:
        """The runs of a learner, or of the yardstick. That of a dial's setting is that of ``clean``."""
        return super().cell(undialled(task) if agent == YARDSTICK else task, agent)

    def seeds_beating_yardstick(self, task: str, learner: str) -> int | None:
        """How many runs have their score's whole interval below that of the yardstick's score."""
        cell = self.cell(task, learner)
        rule = self.cell(task, YARDSTICK).summary
        if learner == YARDSTICK or rule is None or cell.summary is None:
            return None
        return sum(round(high - rule.low, TIE_DECIMALS) < 0 for _, high in cell.gap_intervals)

    def beats_yardstick(self, task: str, learner: str) -> bool:
        """Whether none of the learner's runs failed, and more than half of them beat the yardstick."""
        cell = self.cell(task, learner)
        return cell.is_whole and 2 * (self.seeds_beating_yardstick(task, learner) or 0) > len(cell.runs)

    def took_dial(self, dial: str, learner: str) -> bool:
        """Whether it has a run with this dial turned."""
        return any(self.cell(setting.task, learner).runs for setting in settings_of([dial]) if setting.task != CLEAN)

    def hardest_settings(self, dial: str, learner: str) -> tuple[float, float] | None:
        """The lowest and the highest setting that a dial reaches from neutral while the learner beats the yardstick.

        One setting at which it does not ends the way, whatever comes beyond. None if that is the neutral one.
        """
        if not self.beats_yardstick(CLEAN, learner):
            return None
        settings = settings_of([dial])
        neutral = DIALS[dial].settings.index(DIALS[dial].neutral)
        lower, higher = (
            list(takewhile(lambda setting: self.beats_yardstick(setting.task, learner), way))
            for way in (settings[neutral::-1], settings[neutral:])
        )
        return lower[-1].value, higher[-1].value

    def task_sets(self) -> list[list[str]]:
        """The sets of tasks over which the table has geometric means, largest first.

        Each is what some learner took. A baseline that was run on a few tasks only brings no set of its own.
        """
        sets: list[list[str]] = []
        for learner in self.agents:
            tasks = self.taken_by(learner)
            is_side_study = not self.stands_out(learner) and 2 * len(tasks) < len(self.tasks)
            if len(tasks) > 1 and not is_side_study and tasks not in sets:
                sets.append(tasks)
        return sorted(sets, key=len, reverse=True)

    def geometric_mean(self, agent: str, tasks: Sequence[str] | None = None) -> Aggregate | None:
        """The median over seeds of each seed's geometric mean over tasks, with its interval.

        A seed with a failed run counts as infinite, and one that lacks a task is left out. None if no finite median
        remains. By default the tasks are those that it took, and then the mean may not be comparable with another's.
        """
        return self.mean_over(self.taken_by(agent) if tasks is None else tasks, agent).summary

    def table(self) -> Table:
        """What the terminal, the page and the LaTeX show. Of a large sweep, it has the best points."""
        columns = [YARDSTICK, *self.agents]
        header = [Entry("task")]
        header += [Entry(self.label(agent), hint="published" if agent in self.published else "") for agent in columns]
        body = [
            [Entry(line.title, hint=question_of(line.task)), *(self._entry(line.task, agent) for agent in columns)]
            for line in self.lines
        ]
        cells = [[self.cell(line.task, agent) for agent in self.agents] for line in self.lines]
        totals: list[Row] = []
        for tasks in self.task_sets():
            means = [self.mean_over(tasks, agent) for agent in columns]
            totals.append([f"geometric mean, {self.tasks_text(tasks)}", *(mean.entry() for mean in means)])
            cells.append(means[1:])

        # A sweep's points have long names, and often few tasks. Each then gets a row.
        if self.sweep.swept and not self.dials and len(self.agents) > len(body) + 1:
            return Table(header, body, totals).transposed("learner", _seed_totals(cells))
        if len(self.tasks) > 1:
            totals.append(["yardsticks beaten", "", *map(self.beaten_text, self.agents)])
        for dial in self.dials:
            totals.append([f"{dial}: beats it", "", *(self.hardest_text(dial, agent) for agent in self.agents)])
        return Table(header, body, [*totals, *_seed_totals([[], *zip(*cells, strict=True)])])

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        return self.table().latex([_LATEX_KEY, *self.notes()])

    def figure(self) -> "Figure":
        """Each learner's gap on each task or against each dial, beside the yardstick, as a Matplotlib figure."""
        from finalphase.benchmark.reporting import figures  # Matplotlib is slow to import

        tasks = [line.task for line in self.lines if not line.dial]
        titles = {task: f"{task}\n({question_of(task)})" if question_of(task) else task for task in tasks}
        return figures.gaps_figure(self, titles, [self._dial_panel(dial) for dial in self.dials], self._gap_text())

    def curves_figure(self) -> "Figure":
        """The learning curves on each task, as a Matplotlib figure."""
        from finalphase.benchmark.reporting import figures

        return figures.curves_figure(self, self.tasks)

    def sweep_figure(self) -> "Figure":
        """The mean over tasks against each option, with the other options at their best, as a Matplotlib figure."""
        from finalphase.benchmark.reporting import figures

        if not self.sweep.panels:
            raise ValueError("this card has no sweep: no learner's runs on the same tasks differ in an option")
        tasks, *other_sets = self.sweep.task_sets
        if other_sets:
            over = "geometric mean over each plot's tasks"
        else:
            over = f"on {tasks[0]}" if len(tasks) == 1 else f"geometric mean over {self.tasks_text(tasks)}"
        return figures.gaps_figure(self.sweep, {}, self.sweep.panels, f"{self._gap_text()}, {over}")

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        cells = self.cells().values()
        notes = notes_on([run for cell in cells for run in cell.runs])
        if self.task_sets():
            notes.append("A mean is taken for each seed, with each gap at least 0.001% and a failed run as infinite.")
        if any(cell.failed for cell in cells):
            notes.append("A task's cell with a failed run describes the other runs, and beats no yardstick.")
        if self.dials:
            notes.append("Beating the yardstick up to a setting means at each one on the way from the neutral one.")
        if len(self.lines) > len(self.tasks):
            notes.append("Each dial's neutral setting is the task clean, which counts once.")
        return [*notes, *filter(None, [self._points_text()])]

    def key(self) -> str:
        """One line that explains the printed table."""
        key = f"Median {self._gap_text()} [interval]; seeds that beat the yardstick (* if most do)."
        return " ".join(filter(None, [key, self._points_text(), self.remark]))

    @property
    def remark(self) -> str:
        """Why the published baselines are absent, if their budget is the cause."""
        if self.available or self.budget is None or not self.other_budgets():
            return ""
        return f"Baselines with {_listed(self.other_budgets(), 'or')} steps are left out."

    def seeds_text(self, learner: str) -> str:
        """How many seeds it ran."""
        counts = _seed_counts(self.cells_of(learner))
        return "1 seed" if counts == "1" else f"{counts} seeds"

    def beaten_text(self, learner: str) -> str:
        """How many yardsticks it beats, of how many."""
        beaten = sum(self.beats_yardstick(task, learner) for task in self.tasks)
        return f"{beaten} of {len(self.taken_by(learner))}"

    def hardest_text(self, dial: str, learner: str) -> str:
        """How far a dial can be turned while the learner beats the yardstick, such as "up to 16", if that is known."""
        if not (self.took_dial(dial, learner) and self.cell(CLEAN, learner).runs):
            return ""
        hardest = self.hardest_settings(dial, learner)
        neutral = DIALS[dial].neutral
        if hardest is None:
            return f"not at {neutral:g}"
        lowest, highest = hardest
        if lowest == highest:
            text = f"at {neutral:g}, no further"
        elif neutral == DIALS[dial].settings[0]:
            text = f"up to {highest:g}"
        else:
            text = f"from {lowest:g} to {highest:g}"
        missing = sum(not self.cell(setting.task, learner).runs for setting in settings_of([dial]))
        return f"{text} ({missing} not run)" if missing else text

    def tasks_text(self, tasks: Sequence[str]) -> str:
        """A set of tasks in few words."""
        left_out = [task for task in self.tasks if task not in tasks]
        if not left_out:
            return f"all {len(tasks)} tasks"
        return f"all but {', '.join(left_out)}" if len(left_out) < len(tasks) else ", ".join(tasks)

    def __repr__(self) -> str:
        if not self.tasks:
            return "These results hold no run of the scorecard."
        return "\n".join([self.table().text(), "", self.key(), *warning_line(self.warnings)])

    def _repr_png_(self) -> bytes:
        return picture(self.figure())

    def _chosen(self, baselines: Baselines) -> list[str]:
        if baselines is None:
            baselines = [name for name in DEFAULT_BASELINES if name in self.available]
        names = []
        for wanted in [baselines] if isinstance(baselines, str) else baselines:
            names += self.available if wanted == "all" else [self.find(wanted)]
        return [name for name in dict.fromkeys(names) if name in self.available]  # the others are in the results

    def _option_columns(self, cell: Cell) -> dict[str, Any]:
        """Its learner's value of each option that any has."""
        options = copy.deepcopy(options_of(cell.runs[0]))
        return {f"option_{name}": options.get(name) for name in self._option_names}

    def _entry(self, task: str, agent: str) -> Entry:
        cell = self.cell(task, agent)
        beating = self.seeds_beating_yardstick(task, agent)
        count = "" if beating is None else f"{beating}/{len(cell.runs)}"
        return cell.entry()._replace(beating=count, strong=self.beats_yardstick(task, agent))

    def _dial_panel(self, dial: str) -> Panel:
        values = {setting.task: f"{setting.value:g}" for setting in settings_of([dial])}
        learners = [learner for learner in self.agents if self.took_dial(dial, learner)]
        hardest = {learner: self.hardest_text(dial, learner) for learner in learners}
        remarks = {learner: text and f"beats it: {text}" for learner, text in hardest.items()}
        return Panel(dial, DIALS[dial].meaning, values, remarks)

    def _gap_text(self) -> str:
        problems = " on the practice problems" if self.practice else ""
        return f"gap{problems}" if self.budget is None else f"gap after {self.budget:,} steps{problems}"

    def _points_text(self) -> str:
        """Which points of a sweep are shown, if not all are."""
        hidden = [learner for learner in self.learners if learner not in self.agents]
        if not hidden:
            return ""
        points = sum(map(len, self.sweep.swept.values()))
        failed = sum(any(cell.failed for cell in self.cells_of(learner)) for learner in hidden)
        failures = f", and {failed:,} of the others have failed runs" if failed else ""
        return f"These are the best {points - len(hidden)} of {points:,} points{failures}."


def question_of(task: str) -> str:
    """The difficulty that a task is about, if the scorecard names one."""
    if task in DIALLED_TASKS:
        dial, value = DIALLED_TASKS[task]
        return f"clean, with {DIALS[dial].keyword}={value:g}"
    return TASKS[task].question if task in TASKS else ""


def _seed_totals(columns: Sequence[Sequence[Cell]]) -> list[Row]:
    """The last two rows of a table whose columns have these cells."""
    coverages = [coverages_text(cell.summary for cell in column) for column in columns]
    return [["seeds", *map(_seed_counts, columns)], ["coverage", *coverages]]


def _seed_counts(cells: Iterable[Cell]) -> str:
    """Such as "4" or "3 to 6"."""
    return range_text([len(cell.runs) for cell in cells if cell.runs])


def _listed(numbers: Sequence[int], conjunction: str) -> str:
    """Such as "100,000 or 1,000,000"."""
    return f" {conjunction} ".join(f"{number:,}" for number in numbers)


def _shared_terms(runs: Sequence[Result]) -> tuple[int | None, bool]:
    """The budget of all these runs, and whether they are of the practice tasks."""
    budgets: list[int] = sorted({run["settings"]["steps"] for run in runs if run["agent"] != YARDSTICK})
    if len(budgets) > 1:
        raise ValueError(
            f"these runs have different budgets ({_listed(budgets, 'and')} steps), so they cannot be compared: "
            "report each on its own"
        )
    kinds = {bool(run["settings"].get("practice")) for run in runs}
    if len(kinds) > 1:
        raise ValueError("some of these runs are of the practice tasks and some are not: report each on its own")
    return budgets[0] if budgets else None, True in kinds


def _learners_in(runs: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name_of(run) for run in runs if run["agent"] != YARDSTICK))
