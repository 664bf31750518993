"""The points of a sweep, which are one learner with different options: their ranks, and the gap by each option."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from finalphase.benchmark.experiments.labels import column_name, label
from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK
from finalphase.benchmark.reporting.grid import Grid, Panel
from finalphase.benchmark.reporting.names import find_learner, options_of
from finalphase.benchmark.reporting.summary import Cell
from finalphase.benchmark.running.store import Result, name_of

_NOT_SET = "default"
_TITLE_LETTERS = 34


class Point(NamedTuple):
    """A learner's name on the card, its options, and its mean over the sweep's tasks."""

    name: str
    options: dict[str, Any]
    mean: Cell

    def value_text(self, option: str) -> str:
        """Its value of an option, as a Python literal."""
        return repr(self.options[option]) if option in self.options else _NOT_SET


class Sweep:
    """The runs of some learners, as points that are ranked by their mean over tasks.

    Attributes:
        points: each learner's, with the best first.
        swept: those of the learners whose points differ in an option.
        tasks: those that each learner's means are over: all that each of its points took, unless it took none.
        task_sets: the different ones among those of the swept learners.
    """

    def __init__(self, grid: Grid, runs: Iterable[Result]) -> None:
        self._grid = grid
        by_learner: dict[str, dict[str, dict[str, Any]]] = {}
        for run in runs:
            if run["agent"] != YARDSTICK:
                by_learner.setdefault(run["agent"], {})[name_of(run)] = options_of(run)

        self.tasks: dict[str, tuple[str, ...]] = {}
        self.points: dict[str, list[Point]] = {}
        self.swept: dict[str, list[Point]] = {}
        for learner, options in by_learner.items():
            taken = list(filter(None, map(grid.taken_by, options)))
            tasks = self.tasks[learner] = tuple(task for task in grid.problems if all(task in own for own in taken))
            points = [Point(name, options[name], grid.mean_over(tasks, name)) for name in options]
            self.points[learner] = sorted(points, key=_rank)
            if len(set(map(repr, options.values()))) > 1:
                self.swept[learner] = self.points[learner]
        self.task_sets = list(dict.fromkeys(self.tasks[learner] for learner in self.swept if self.tasks[learner]))

        self._labels = {learner: self._shared_label(learner) for learner in self.points}
        if len(set(self._labels.values())) < len(self._labels):
            self._labels = {learner: label(MODEL_FREE, learner, {}) for learner in self.points}

    def points_of(self, learner: str | None) -> list[Point]:
        """A learner's points, or else those of the only one that was swept, or has options, or is there at all."""
        if learner is not None:
            without_options = [{"track": MODEL_FREE, "agent": agent, "settings": {}} for agent in self.points]
            by_label = {text: agent for agent, text in self._labels.items()}
            return self.points[find_learner(by_label.get(learner, learner), without_options)]
        with_options = [name for name, points in self.points.items() if points[0].options]
        candidates = list(self.swept or with_options or self.points)
        if len(candidates) != 1:
            raise ValueError(f"name the learner whose options you want, which is one of {', '.join(candidates)}")
        return self.points[candidates[0]]

    def panels(self) -> list[Panel]:
        """A panel for each option in which some learner's points differ. Only means over the same tasks share one."""
        options = sorted({option for points in self.swept.values() for point in points for option in point.options})
        panels = [self._panel(option, tasks) for tasks in self.task_sets for option in options]
        return [panel for panel in panels if panel.curves]

    def _shared_label(self, learner: str) -> str:
        """The label that all its points have before their options, or else its usual one."""
        labels = {
            self._grid.label(point.name).replace(column_name("", {"options": point.options}), "")
            for point in self.points[learner]
        }
        return labels.pop() if len(labels) == 1 else label(MODEL_FREE, learner, {})

    def _panel(self, option: str, tasks: tuple[str, ...]) -> Panel:
        learners = [learner for learner in self.swept if self.tasks[learner] == tasks]
        along = {self._labels[learner]: _along(option, self.swept[learner]) for learner in learners}
        along = {learner: points for learner, points in along.items() if len(points) > 1}
        values: dict[str, Any] = {
            text: point.options.get(option) for points in along.values() for text, point in points.items()
        }
        numbers = sorted((text for text in values if type(values[text]) in (int, float)), key=lambda text: values[text])
        texts = numbers + sorted(values.keys() - numbers)

        curves = {}
        remarks = {}
        for learner, points in along.items():
            curves[learner] = [points[text].mean if text in points else Cell([]) for text in texts]
            others = {_other_options(option, point) for point in points.values()}
            if others != {""}:
                remarks[learner] = f"with {others.pop()}" if len(others) == 1 else "the best point for each value"
        shown = [values[text] for text in texts] if texts == numbers else [text.strip("'") for text in texts]
        title = textwrap.fill(", ".join(tasks), _TITLE_LETTERS) if len(self.task_sets) > 1 else ""
        return Panel(title, option, shown, curves, self._grid.mean_over(tasks, YARDSTICK), remarks)


def _rank(point: Point) -> tuple[float, int]:
    """A point with no mean is last, and of two with one median the steadier is first."""
    return point.mean.summary.value if point.mean.summary else math.inf, point.mean.failed


def _along(option: str, ranked: Sequence[Point]) -> dict[str, Point]:
    """The points that differ in this option alone, where the other options are at their best, by their values.

    Joined runs need not form a grid. If no two differ in this option alone, it is the best point for each value.
    """
    lines: dict[str, list[Point]] = {}
    for point in ranked:
        lines.setdefault(_other_options(option, point), []).append(point)
    best_line = next((line for line in lines.values() if len({point.value_text(option) for point in line}) > 1), ranked)
    return {point.value_text(option): point for point in reversed(best_line)}


def _other_options(option: str, point: Point) -> str:
    return ", ".join(f"{name}={point.value_text(name)}" for name in sorted(point.options) if name != option)
