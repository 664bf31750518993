"""The scorecard as a table: tasks by learners, with the published baselines beside a user's own runs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.card_tables import as_latex, as_text
from finalphase.benchmark.reporting.caveats import caveats
from finalphase.benchmark.reporting.published import published_runs, slimmed
from finalphase.benchmark.reporting.summary import (
    CANNOT,
    Aggregate,
    Cell,
    by_problem_and_agent,
    excess_text,
    labels_in,
    name_of,
    warning_texts,
)
from finalphase.benchmark.running.store import Result, with_failed
from finalphase.envs.models import problem_from_dict
from finalphase.support.pictures import png

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["CANNOT", "Card", "Cell", "published_runs", "slimmed", "task_of"]

_SMALLEST_GAP = 1e-5  # a geometric mean cannot take 0
_MODIFIED = (
    "Learners marked modified are Stable-Baselines3's algorithms with our own policy heads, input scaling and other "
    "changes, tuned for this kind of problem. They are not the library's defaults."
)


def task_of(result: Result) -> str | None:
    """The scorecard's task that a run is of, if any."""
    task: str | None = result["settings"].get("task")
    return task


class Card:
    """The scorecard of some results. Printed, it is a table; in a notebook it shows its figure.

    A gap is a learner's expected cost above the optimum, as a fraction of the optimum.

    Attributes:
        tasks: the names of its tasks.
        learners: the name of each learner with its options; `label` gives what a reader is shown.
        published: those of them whose runs came with the package, and were not in the results.
        budget: the steps that every learner had.
        practice: whether its tasks have the practice problems.
        remark: why the published baselines are absent, if they are.
        warnings: what is suspect about any run.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        given = [run for run in with_failed(results) if task_of(run)]
        given_tasks = {task_of(run) for run in given}
        self.tasks = [task for task in TASKS if task in given_tasks]
        self.budget = _shared_budget(given)
        self.practice = _is_practice(given)
        self.warnings = warning_texts(given)

        comparable = _published_for(given, self.practice)
        baselines = [run for run in comparable if run["agent"] != YARDSTICK]
        shown = [run for run in comparable if run["agent"] == YARDSTICK or run["settings"]["steps"] == self.budget]
        self.published = _learners_in(shown)
        self.learners = _learners_in(given) + self.published
        self.remark = self._why_no_baselines(baselines)

        grouped = by_problem_and_agent([*given, *shown])
        self._labels = labels_in(grouped)
        self._cells = {(task, name): Cell(runs) for task in grouped for name, runs in grouped[task].items()}
        self._caveats = caveats(given)
        self._has_modified = any(run["agent"] in LEARNERS for run in (*given, *shown))
        users_own = [run for run in given if run["agent"] not in AGENTS[MODEL_FREE]]
        self._prominent = _learners_in(users_own or (given if self.published else []))

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each task and learner that has runs, the yardstick included.

        ``median`` is the median gap of the ``seeds`` runs that have a score, or None if there are none. ``low`` and
        ``high`` bound its 95% bootstrap interval. ``failed`` counts the other runs. Where both counts are 0, the
        learner cannot take the task.
        """
        rows = []
        for task in self.tasks:
            for learner in (*self.learners, YARDSTICK):
                cell = self.cell(task, learner)
                if not cell.runs:
                    continue
                summary = cell.summary
                rows.append(
                    {
                        "task": task,
                        "learner": self.label(learner),
                        "median": None if summary is None else summary.mean,
                        "low": None if summary is None else summary.low,
                        "high": None if summary is None else summary.high,
                        "seeds": len(cell.scored),
                        "failed": cell.failed,
                    }
                )
        return rows

    def latex(self) -> str:
        """The table with its notes in LaTeX, which needs no package and fits the text of a plain article."""
        return as_latex(self)

    def figure(self) -> "Figure":
        """Each learner's gap on each task, beside the yardstick, as a Matplotlib figure."""
        from finalphase.benchmark.reporting.card_figures import card_figure  # Matplotlib is slow to import

        return card_figure(self)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_png_(self) -> bytes:
        return png(self.figure())

    def label(self, learner: str) -> str:
        """What a learner is called in tables and figures."""
        return self._labels.get(learner, learner)

    def stands_out(self, learner: str) -> bool:
        """Whether it is the user's own, among baselines."""
        return learner in self._prominent

    def cell(self, task: str, agent: str) -> Cell:
        """The runs of a learner, or of the yardstick."""
        return self._cells.get((task, agent), Cell([]))

    def beats_yardstick(self, task: str, learner: str) -> bool:
        """Whether none of the learner's runs failed, and its median gap is below the yardstick's."""
        cell = self.cell(task, learner)
        rule = self.cell(task, YARDSTICK).summary
        return bool(cell.is_whole and cell.summary and rule and cell.summary.mean < rule.mean)

    def taken_by(self, agent: str) -> list[str]:
        """The tasks that it took, whether its runs finished or failed."""
        return [task for task in self.tasks if self.cell(task, agent).scored or self.cell(task, agent).failed]

    def finished_by(self, agent: str) -> list[str]:
        """The tasks on which each of its runs has a gap."""
        return [task for task in self.tasks if self.cell(task, agent).is_whole]

    def seeds_text(self, learner: str) -> str:
        """How many seeds it ran."""
        counts = {len(self.cell(task, learner).runs) for task in self.tasks} - {0}
        if min(counts) < max(counts):
            return f"{min(counts)} to {max(counts)} seeds"
        return "1 seed" if counts == {1} else f"{max(counts)} seeds"

    def beaten_text(self, learner: str) -> str:
        """How many yardsticks it beats, of how many."""
        beaten = sum(self.beats_yardstick(task, learner) for task in self.tasks)
        return f"{beaten} of {len(self.taken_by(learner))}"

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

    def tasks_text(self, tasks: Sequence[str]) -> str:
        """A set of tasks in few words."""
        left_out = [task for task in self.tasks if task not in tasks]
        if not left_out:
            return f"all {len(tasks)} tasks"
        return f"all but {', '.join(left_out)}" if len(left_out) < len(tasks) else ", ".join(tasks)

    def geometric_mean(self, agent: str, tasks: Sequence[str] | None = None) -> Aggregate | None:
        """That of its median gaps, with a 95% bootstrap interval over seeds. None unless it finished all the tasks.

        By default the tasks are those that it finished, and then the mean may not be comparable with another's.
        """
        cells = [self.cell(task, agent) for task in (self.finished_by(agent) if tasks is None else tasks)]
        if not cells or not all(cell.is_whole for cell in cells):
            return None
        generator = np.random.default_rng(0)
        medians = np.array([np.median(cell.gaps) for cell in cells])
        resampled = np.array([cell.resampled(generator) for cell in cells])
        return Aggregate.with_bootstrap(_geometric_mean(medians), _geometric_mean(resampled))

    def notes(self) -> list[str]:
        """Sentences that a reader of the table needs."""
        notes = []
        if self.budget is not None:
            notes.append(f"Every learner had a budget of {self.budget:,} steps.")
        if self._has_modified:
            notes.append(_MODIFIED)
        if any(cell.failed for cell in self._cells.values()):
            notes.append("A cell with a failed run beats no yardstick, and is in no geometric mean.")
        medians = [cell.summary.mean for cell in self._cells.values() if cell.summary]
        if self.task_sets() and min(medians) < _SMALLEST_GAP:
            notes.append(f"In a geometric mean, a gap counts as at least {excess_text(_SMALLEST_GAP)}.")
        if self.remark:
            notes.append(self.remark)
        return notes + self._caveats

    def _why_no_baselines(self, baselines: Sequence[Result]) -> str:
        if self.practice:
            return "These are the practice problems, for tuning. They have no published baselines."
        if self.published or not baselines or self.budget is None:
            return ""
        budgets = sorted({run["settings"]["steps"] for run in baselines})
        replaces_some = any(run["agent"] in self.learners for run in published_runs(self.budget))
        which = "other published" if replaces_some else "published"
        return f"The {which} baselines are left out: they had {_listed(budgets, 'or')} steps."


def _shared_budget(runs: Sequence[Result]) -> int | None:
    budgets: list[int] = sorted({run["settings"]["steps"] for run in runs if run["agent"] != YARDSTICK})
    if len(budgets) > 1:
        raise ValueError(f"these runs have different budgets ({_listed(budgets, 'and')} steps): report each on its own")
    return budgets[0] if budgets else None


def _is_practice(runs: Sequence[Result]) -> bool:
    kinds = {bool(run["settings"].get("practice")) for run in runs}
    if len(kinds) > 1:
        raise ValueError("some of these runs are of the practice tasks and some are not: report each on its own")
    return True in kinds


def _published_for(given: Sequence[Result], practice: bool) -> list[Result]:
    """The published runs on these very problems, but for those that the given runs replace."""
    problems = {task_of(run): problem_from_dict(run["problem"]) for run in given}
    stored_as = {task_of(run): run["problem"] for run in given}  # releases differ in which defaults they write out
    given_learners = _learners_in(given)
    tasks_with_yardstick = {task_of(run) for run in given if run["agent"] == YARDSTICK}
    kept = []
    for run in published_runs(practice=practice):
        task = task_of(run)
        is_replaced = task in tasks_with_yardstick if run["agent"] == YARDSTICK else name_of(run) in given_learners
        if not is_replaced and problems.get(task) == problem_from_dict(run["problem"]):
            kept.append({**run, "problem": stored_as[task]})
    return kept


def _learners_in(runs: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name_of(run) for run in runs if run["agent"] != YARDSTICK))


def _geometric_mean(gaps: np.ndarray) -> Any:
    """Over the first axis."""
    return np.exp(np.log(np.maximum(gaps, _SMALLEST_GAP)).mean(axis=0))


def _listed(numbers: Sequence[int], conjunction: str) -> str:
    return f" {conjunction} ".join(f"{number:,}" for number in numbers)
