"""The numbers of a scorecard: tasks by learners, with the baselines. Nothing here knows how they are shown."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

from finalphase.benchmark.experiments.dials import CLEAN, DIALS, settings_of
from finalphase.benchmark.experiments.scorecard import undialled
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.intervals import LEVEL, TIE_DECIMALS, Aggregate, geometric_mean_of
from finalphase.benchmark.reporting.lines import lines_of
from finalphase.benchmark.reporting.names import BUILT_IN_LEARNERS, find_learner, with_labels
from finalphase.benchmark.reporting.published import DEFAULT_BASELINES, baselines_on, shipped_runs
from finalphase.benchmark.reporting.summary import (
    Cell,
    by_problem_and_agent,
    have_one_problem,
    labels_in,
    name_of,
    task_of,
    warning_texts,
)
from finalphase.benchmark.running.store import Result, with_failed

ALL_BASELINES = "all"

Baselines = Sequence[str] | str | None


class CardData:
    """The runs of a card, and their statistics. `Card` explains the arguments and the attributes."""

    def __init__(
        self, results: Sequence[Result], *, labels: Mapping[str, str] | None = None, baselines: Baselines = None
    ) -> None:
        given = [run for run in with_failed(with_labels(results, labels)) if task_of(run)]
        self.given_runs = given
        self.lines = lines_of(dict.fromkeys(run["settings"]["task"] for run in given))
        self.tasks = list(dict.fromkeys(line.task for line in self.lines))
        self.dials = list(dict.fromkeys(line.setting.dial for line in self.lines if line.setting))
        self.budget = _shared_budget(given)
        self.practice = _is_practice(given)
        self.warnings = warning_texts(given)

        shipped = _published_for(given, self.practice)
        comparable = [run for run in shipped if run["agent"] == YARDSTICK or run["settings"]["steps"] == self.budget]
        self._runs = [*given, *comparable]
        self._with_other_budgets = [run for run in shipped if run["settings"]["steps"] != self.budget]
        grouped = by_problem_and_agent(self._runs)
        self._labels = labels_in(grouped)
        self._cells = {(task, name): Cell(runs) for task in grouped for name, runs in grouped[task].items()}

        self.available = _learners_in(comparable)
        self.published = self._chosen(baselines)
        self.learners = _learners_in(given) + self.published
        users_own = [run for run in given if run["agent"] not in AGENTS[MODEL_FREE]]
        self._prominent = _learners_in(users_own or (given if self.published else []))

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each task and learner that has runs, the yardstick included.

        ``median`` is the median gap of the ``seeds`` runs that have a score, or None if there are none. ``low`` and
        ``high`` hold the true median with the chance ``coverage``. ``failed`` counts the other runs. Where both counts
        are 0, the learner cannot take the task. ``seeds_beating_yardstick`` is None where there is nothing to count.
        ``dial`` and ``setting`` are None off the dials. Each dial repeats the rows of ``clean`` as its neutral setting.
        """
        rows = []
        for line in self.lines:
            task = line.task
            for learner in (*self.learners, YARDSTICK):
                cell = self.cell(task, learner)
                if not cell.runs:
                    continue
                median = cell.summary
                rows.append(
                    {
                        **line.columns(),
                        "learner": self.label(learner),
                        "median": median and median.value,
                        "low": median and median.low,
                        "high": median and median.high,
                        "seeds": len(cell.scored),
                        "failed": cell.failed,
                        "coverage": median and median.coverage,
                        "seeds_beating_yardstick": self.seeds_beating_yardstick(task, learner),
                    }
                )
        return rows

    def find(self, learner: str) -> str:
        """The name of the learner that has this name or label. It may be a published one that is not shown."""
        try:
            return find_learner(learner, self._runs)
        except ValueError:
            if learner == YARDSTICK or learner not in BUILT_IN_LEARNERS:
                raise
        budgets = self.other_budgets(BUILT_IN_LEARNERS[learner])
        if budgets and self.budget is not None:
            cause = f"is published for a budget of {listed(budgets, 'or')} steps, and these runs had {self.budget:,}"
        elif self.dials:
            cause = "has no published run on these dials and problems"
        else:
            cause = "has no published run on these problems, so no task is common to it and these results"
        raise ValueError(f"{learner} {cause}: run it beside your own learner")

    def other_budgets(self, learner: str | None = None) -> list[int]:
        """The budgets besides this card's for which a baseline, or any, is published on these tasks."""
        runs = [run for run in self._with_other_budgets if run["agent"] != YARDSTICK]
        if learner is not None:
            runs = [run for run in runs if run["agent"] == learner]
        return sorted({run["settings"]["steps"] for run in runs})

    def label(self, learner: str) -> str:
        """What a learner is called in tables and figures."""
        return self._labels.get(learner, learner)

    def stands_out(self, learner: str) -> bool:
        """Whether it is the user's own, among baselines."""
        return learner in self._prominent

    def cell(self, task: str, agent: str) -> Cell:
        """The runs of a learner, or of the yardstick. That of a dial's setting is that of ``clean``."""
        if agent == YARDSTICK:
            task = undialled(task)
        return self._cells.get((task, agent), Cell([]))

    def cells_of(self, agent: str) -> list[Cell]:
        """Its cell on each task."""
        return [self.cell(task, agent) for task in self.tasks]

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

    def taken_by(self, agent: str) -> list[str]:
        """The tasks that it took, whether its runs finished or failed."""
        return [task for task in self.tasks if self.cell(task, agent).scored or self.cell(task, agent).failed]

    def finished_by(self, agent: str) -> list[str]:
        """The tasks on which each of its runs has a gap."""
        return [task for task in self.tasks if self.cell(task, agent).is_whole]

    def task_sets(self) -> list[list[str]]:
        """The sets of tasks over which geometric means are compared, largest first.

        Each is what some learner finished. A baseline that was run on a few tasks only brings no set of its own.
        """
        sets: list[list[str]] = []
        for learner in self.learners:
            tasks = self.finished_by(learner)
            is_side_study = not self.stands_out(learner) and 2 * len(tasks) < len(self.tasks)
            if len(tasks) > 1 and not is_side_study and tasks not in sets:
                sets.append(tasks)
        return sorted(sets, key=len, reverse=True)

    def geometric_mean(self, agent: str, tasks: Sequence[str] | None = None) -> Aggregate | None:
        """That of its median gaps, with an interval and its least coverage. None unless it finished all the tasks.

        By default the tasks are those that it finished, and then the mean may not be comparable with another's.
        """
        cells = [self.cell(task, agent) for task in (self.finished_by(agent) if tasks is None else tasks)]
        if not cells or not all(cell.is_whole for cell in cells):
            return None
        level_of_each = 1 - (1 - LEVEL) / len(cells)
        return geometric_mean_of([cell.median_at(level_of_each) for cell in cells])

    def _chosen(self, baselines: Baselines) -> list[str]:
        if baselines is None:
            baselines = [name for name in DEFAULT_BASELINES if name in self.available]
        names = []
        for wanted in [baselines] if isinstance(baselines, str) else baselines:
            names += self.available if wanted == ALL_BASELINES else [self.find(wanted)]
        return [name for name in dict.fromkeys(names) if name in self.available]  # the others are in the results


def listed(numbers: Sequence[int], conjunction: str) -> str:
    """Such as "100,000 or 1,000,000"."""
    return f" {conjunction} ".join(f"{number:,}" for number in numbers)


def _shared_budget(runs: Sequence[Result]) -> int | None:
    budgets: list[int] = sorted({run["settings"]["steps"] for run in runs if run["agent"] != YARDSTICK})
    if len(budgets) > 1:
        raise ValueError(
            f"these runs have different budgets ({listed(budgets, 'and')} steps), so they cannot be compared: "
            "report each on its own"
        )
    return budgets[0] if budgets else None


def _is_practice(runs: Sequence[Result]) -> bool:
    kinds = {bool(run["settings"].get("practice")) for run in runs}
    if len(kinds) > 1:
        raise ValueError("some of these runs are of the practice tasks and some are not: report each on its own")
    return True in kinds


def _published_for(given: Sequence[Result], practice: bool) -> list[Result]:
    """The published runs on these very problems, but for those that the given runs replace."""
    tasks = {run["settings"]["task"] for run in given}
    run_on = {undialled(run["settings"]["task"]): run for run in given}
    given_learners = _learners_in(given)
    tasks_with_yardstick = {task_of(run) for run in given if run["agent"] == YARDSTICK}
    kept = []
    for run in baselines_on(tasks, shipped_runs(practice)):
        task = run["settings"]["task"]
        is_replaced = task in tasks_with_yardstick if run["agent"] == YARDSTICK else name_of(run) in given_learners
        if not is_replaced and have_one_problem(run_on[undialled(task)], run):
            kept.append(run)
    return kept


def _learners_in(runs: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name_of(run) for run in runs if run["agent"] != YARDSTICK))
