"""Runs as a grid, with a row for each problem and a column for each agent. Every table and figure is made from one."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from finalphase.benchmark.experiments.runs import default_episodes
from finalphase.benchmark.experiments.scorecard import CLEAN, DIALLED_TASKS, DIALS, TASKS, settings_of
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK, is_modified
from finalphase.benchmark.reporting.names import label_of, unlabelled_name_of
from finalphase.benchmark.reporting.summary import (
    Cell,
    MeanOverTasks,
    coverages_text,
    excess_text,
    grouped,
    interval_text,
)
from finalphase.benchmark.reporting.tables import Table
from finalphase.benchmark.running.store import Result, check_same_files, name_of
from finalphase.envs.models import problem_from_dict

_CURE = "report each on its own, or give each version a --label of its own"
# The settings in which learners must agree to be ranked together, with their defaults.
_TERMS = {"steps": None, "observation": "free", "reward": "realized"}
_NO_RUNS = Cell([])
_NUMBER = re.compile(r"-?\d[\d.,e+-]*")


class Grid:
    """Runs by problem and agent. Runs that are not seeds of one experiment are refused.

    Attributes:
        runs: all of them.
        given_runs: those that did not come with the package.
        problems: the names of the rows, in order of appearance.
        agents: the names of the columns that tables and figures show.
        prominent: those of them that are the user's own, among baselines.
    """

    def __init__(self, runs: Iterable[Result]) -> None:
        self.runs = self.given_runs = list(runs)
        _check_comparable(self.runs)
        by_place = grouped(self.runs, lambda run: (run["problem_name"], name_of(run)))
        self._cells = {place: _cell_of(seeds) for place, seeds in by_place.items()}
        self._labels = {agent: label_of(seeds[0]) for (_, agent), seeds in by_place.items()}
        self.prominent: list[str] = []
        self.problems = list(dict.fromkeys(problem for problem, _ in by_place))
        self.agents = list(self._labels)

    def cell(self, task: str, agent: str) -> Cell:
        """An agent's runs on a task, or on any other problem."""
        return self._cells.get((task, agent), _NO_RUNS)

    def cells(self) -> dict[tuple[str, str], Cell]:
        """The cells that are shown and have runs, by problem and agent."""
        rows = {problem: number for number, problem in enumerate(self.problems)}
        shown = [place for place in self._cells if place[0] in rows and place[1] in self.agents]
        return {place: self._cells[place] for place in sorted(shown, key=lambda place: rows[place[0]])}

    def cells_of(self, agent: str) -> list[Cell]:
        """Its cell in each row."""
        return [self.cell(problem, agent) for problem in self.problems]

    def label(self, learner: str) -> str:
        """What an agent is called in tables and figures."""
        return self._labels.get(learner, learner)

    def stands_out(self, learner: str) -> bool:
        """Whether it is the user's own, among baselines."""
        return learner in self.prominent

    def taken_by(self, agent: str) -> list[str]:
        """The rows that it took, whether its runs finished or failed."""
        return [row for row in self.problems if self.cell(row, agent).is_taken]

    def finished_by(self, agent: str) -> list[str]:
        """The rows in which each of its runs has a score."""
        return [row for row in self.problems if self.cell(row, agent).is_whole]

    def mean_over(self, tasks: Sequence[str], agent: str) -> Cell:
        """A cell with each seed's geometric mean over these tasks."""
        return MeanOverTasks([self.cell(task, agent) for task in tasks])

    def summary_table(self) -> Table:
        """A line for each cell, with its median and its worst gap."""
        rows = []
        for (problem, agent), cell in self.cells().items():
            median = " ".join(cell.entry()._replace(interval="").lines())
            spread = [interval_text(cell.summary, "{}% to {}%"), coverages_text([cell.summary])]
            worst = ["", "", ""]
            if cell.scored:
                score = max((run["score"] for run in cell.scored), key=lambda score: score["difference"])
                worst = [excess_text(score["gap"], score["difference"]), score["method"], score["reference"]]
            rows.append([problem, self.label(agent), str(len(cell.runs)), median, *spread, *worst])
        header = ["problem", "agent", "runs", "median gap", "interval", "coverage", "worst", "method", "against"]
        return Table(header, rows)

    def having(self, wanted: Callable[[Result], object]) -> "Grid":
        """The grid of the cells whose every run has what is wanted."""
        return Grid(run for cell in self.cells().values() if all(map(wanted, cell.runs)) for run in cell.runs)


class Line(NamedTuple):
    """The first columns of a row of a card or a comparison: a task, and any dial's setting that it stands for."""

    task: str
    dial: str | None = None
    setting: float | None = None

    @property
    def title(self) -> str:
        """Such as "short", "delay=4" or "delay=0 (clean)"."""
        return f"{self.dial}={self.setting:g} ({CLEAN})" if self.dial and self.task == CLEAN else self.task


class Panel(NamedTuple):
    """Some rows of a grid, to be drawn as the gap against the values of a dial or an option."""

    title: str
    meaning: str
    values: Mapping[str, object]  # by the rows' names. Numbers are drawn to scale, and texts evenly
    remarks: Mapping[str, str]  # by the agents that get a curve. They stand below the plot, unless they are empty


def lines_of(tasks: Collection[str]) -> list[Line]:
    """First the tasks with no dial, and then each dial's settings. Each dial has ``clean`` as its neutral one."""
    turned = {DIALLED_TASKS[task].dial for task in tasks if task in DIALLED_TASKS}
    settings = settings_of(dial for dial in DIALS if dial in turned)
    plain = [task for task in dict.fromkeys([*TASKS, *tasks]) if task in tasks and task not in DIALLED_TASKS]
    if turned and plain == [CLEAN]:
        plain = []
    return [*map(Line, plain), *(Line(setting.task, *setting) for setting in settings if setting.task in tasks)]


def have_one_problem(one: Result, other: Result) -> bool:
    """Whether two runs are on the same problem, though one may leave out a field that has its default."""
    if one["problem"] == other["problem"]:
        return True
    return bool(problem_from_dict(one["problem"]) == problem_from_dict(other["problem"]))


def messages_by_kind(runs: Iterable[Result], key: str) -> list[str]:
    """The runs' ``"warning"`` or ``"error"``, in one line for all that differ only in their numbers."""
    kinds = grouped((run for run in runs if key in run), lambda run: _NUMBER.sub("", run[key]))
    lines = []
    for first, *others in kinds.values():
        seed = "" if first["seed"] is None else f", seed {first['seed']}"
        more = f" (and {len(others):,} more {'run' if len(others) == 1 else 'runs'})" if others else ""
        lines.append(f"{label_of(first)} on {first['problem_name']}{seed}{more}: {' '.join(first[key].split())}")
    return lines


def warning_line(warnings: Sequence[str]) -> list[str]:
    """The one line that a terminal gets of these warnings, if there are any."""
    more = f" The report's page has {len(warnings) - 1} more." if len(warnings) > 1 else ""
    return [f"Warning: {warning.removesuffix('.')}.{more}" for warning in warnings[:1]]


def notes_on(runs: Sequence[Result]) -> list[str]:
    """What a reader of a table of these learners' runs must know of them. None of it is advice."""
    budgets = sorted({run["settings"]["steps"] for run in runs if run["agent"] != YARDSTICK})
    notes = [f"The budget was {' or '.join(f'{steps:,}' for steps in budgets)} steps."] if budgets else []
    if any(run["settings"].get("practice") for run in runs):
        notes.append("These are the practice problems.")
    if any(is_modified(run["agent"]) for run in runs):
        notes.append("Learners marked modified differ from the usual algorithms in their policy heads and more.")

    estimated = [run for run in runs if run["score"] and run["score"]["method"] != "exact"]
    one_of_each = {(run["problem_name"], run["episodes"]): run["problem"] for run in estimated}
    rough = [
        played for (_, played), fields in one_of_each.items() if played < default_episodes(problem_from_dict(fields))
    ]
    if rough:
        notes.append(f"Some gaps are rough, since they were estimated from only {min(rough):,} episodes.")
    if labels := _labels_in(run for run in runs if run.get("shared_episodes")):
        notes.append(f"All seeds of {labels} were scored on the same episodes, so their spread omits that error.")
    if labels := _labels_in(run for run in runs if run["score"] and run["steps"] == 0):
        notes.append(f"In some runs, {labels} took no step in any environment.")
    sources = {name_of(run): run["settings"].get("source") for run in runs}
    if labels := _labels_in(run for run in runs if run["settings"].get("source") != sources[name_of(run)]):
        notes.append(f"The runs of {labels} come from several versions of its code.")
    return notes


def _labels_in(runs: Iterable[Result]) -> str:
    return ", ".join(dict.fromkeys(map(label_of, runs)))


def _cell_of(runs: Sequence[Result]) -> Cell:
    """The runs of one name on one problem, which must differ in their seeds and in nothing else."""
    first = runs[0]["settings"]
    what = f"{label_of(runs[0])} on {runs[0]['problem_name']}"
    for settings in (run["settings"] for run in runs):
        differing = sorted(name for name in first.keys() | settings.keys() if first.get(name) != settings.get(name))
        if differing == ["source"]:
            raise ValueError(f"{what} has runs from two versions of its code: {_CURE}")
        if differing:
            values = [f"{name} ({first.get(name)} and {settings.get(name)})" for name in differing if name != "source"]
            raise ValueError(f"{what} has runs with different settings of {', '.join(values)}: report each on its own")
    if len({run["seed"] for run in runs}) < len(runs):
        raise ValueError(f"{what} occurs twice with one seed: {_CURE}")
    return Cell(sorted(runs, key=lambda run: run["seed"] or 0))


def _check_comparable(runs: Sequence[Result]) -> None:
    """A name means one problem or one agent, and learners on one problem had the same budget and modes."""
    check_same_files(runs)
    agent_called: dict[str, str] = {}
    first_runs: dict[str, Result] = {}
    first_learners: dict[str, Result] = {}
    for run in runs:
        problem = run["problem_name"]
        agent = unlabelled_name_of(run)
        namesake = agent_called.setdefault(name_of(run), agent)
        if namesake != agent:
            raise ValueError(f"{namesake} and {agent} are both called {name_of(run)!r}: give each a --label of its own")
        if not have_one_problem(first_runs.setdefault(problem, run), run):
            raise ValueError(f"two different problems are both named {problem!r}")
        if run["track"] == MODEL_FREE and run["agent"] != YARDSTICK:
            _check_same_terms(first_learners.setdefault(problem, run), run)


def _check_same_terms(one: Result, other: Result) -> None:
    for name, default in _TERMS.items():
        first = one["settings"].get(name, default)
        second = other["settings"].get(name, default)
        if first != second:
            what = "budgets in steps" if name == "steps" else f"{name}s"
            raise ValueError(
                f"{' and '.join(dict.fromkeys([one['agent'], other['agent']]))} had different {what} on "
                f"{one['problem_name']} ({first} and {second}), so the runs cannot be ranked together: "
                "report each on its own"
            )
