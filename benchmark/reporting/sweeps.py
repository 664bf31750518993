"""The points of a sweep, which are one learner with different options: their ranks, and the gap by each option."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from finalphase.benchmark.experiments.tracks import MODEL_FREE, YARDSTICK, column_name, label
from finalphase.benchmark.reporting.grid import Grid, Panel
from finalphase.benchmark.reporting.names import find_learner, options_of
from finalphase.benchmark.reporting.summary import Cell, grouped
from finalphase.benchmark.running.store import name_of


class Point(NamedTuple):
    """A learner's name on the card, its options, and its mean over the sweep's tasks."""

    name: str
    options: dict[str, Any]
    mean: Cell

    def value_text(self, option: str) -> str:
        """Its value of an option, as a Python literal."""
        return repr(self.options[option]) if option in self.options else "default"

    def other_options(self, option: str) -> str:
        """Such as "net=[8], rate=0.1"."""
        return ", ".join(f"{name}={self.value_text(name)}" for name in sorted(self.options) if name != option)


class Sweep(Grid):
    """A card's own learners, as points that are ranked by their mean over tasks.

    As a grid, it has those means, with a row for each value of each option and a column for each learner.

    Attributes:
        points: each learner's, with the best first.
        swept: those of the learners whose points differ in an option.
        task_sets: the different sets of tasks that those learners' means are over.
        panels: one for each option in which some learner's points differ. Only means over the same tasks share one.
    """

    def __init__(self, card: Grid) -> None:
        super().__init__([])
        self.points: dict[str, list[Point]] = {}
        self.swept: dict[str, list[Point]] = {}
        by_tasks: dict[tuple[str, ...], list[str]] = {}
        own_runs = [run for run in card.given_runs if run["agent"] != YARDSTICK]
        for learner, runs in grouped(own_runs, itemgetter("agent")).items():
            options = {name_of(run): options_of(run) for run in runs}
            taken = list(filter(None, map(card.taken_by, options)))  # a point that took none does not count
            tasks = tuple(task for task in card.problems if all(task in own for own in taken))
            points = [Point(name, options[name], card.mean_over(tasks, name)) for name in options]
            self.points[learner] = sorted(points, key=_rank)
            self._labels[learner] = _shared_label(card, learner, points)
            if len(set(map(repr, options.values()))) > 1:
                self.swept[learner] = self.points[learner]
                by_tasks.setdefault(tasks, []).append(learner)
        if len(set(self._labels.values())) < len(self._labels):
            self._labels = {learner: label(MODEL_FREE, learner, {}) for learner in self.points}

        self.task_sets = list(filter(None, by_tasks))
        self.panels: list[Panel] = []
        names = sorted({option for points in self.swept.values() for point in points for option in point.options})
        for tasks in self.task_sets:
            for option in names:
                self._add_panel(option, by_tasks[tasks], ", ".join(tasks), card.mean_over(tasks, YARDSTICK))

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

    def _add_panel(self, option: str, learners: Sequence[str], tasks: str, yardstick: Cell) -> None:
        row = f"on {tasks}, {option}="
        values: dict[str, Any] = {}
        remarks = {}
        for learner in learners:
            points = _along(option, self.swept[learner])
            if len(points) == 1:
                continue
            for text, point in points.items():
                values[text] = point.options.get(option)
                self._cells[row + text, learner] = point.mean
                self._cells[row + text, YARDSTICK] = yardstick
            fixed, *others = {point.other_options(option) for point in points.values()}
            remarks[learner] = "the best point for each value" if others else fixed and f"with {fixed}"
        if not remarks:
            return

        numbers = sorted((text for text in values if type(values[text]) in (int, float)), key=lambda text: values[text])
        texts = numbers + sorted(values.keys() - numbers)
        shown = {row + text: values[text] if texts == numbers else text.strip("'") for text in texts}
        self.panels.append(Panel(tasks if len(self.task_sets) > 1 else "", option, shown, remarks))
        self.problems += shown
        self.agents += [learner for learner in remarks if learner not in self.agents]


def _rank(point: Point) -> tuple[float, int]:
    """A point with no mean is last, and of two with one median the steadier is first."""
    return point.mean.summary.value if point.mean.summary else math.inf, point.mean.failed


def _shared_label(card: Grid, learner: str, points: Sequence[Point]) -> str:
    """The label that all its points have before their options, or else its usual one."""
    labels = {card.label(point.name).replace(column_name("", {"options": point.options}), "") for point in points}
    return labels.pop() if len(labels) == 1 else label(MODEL_FREE, learner, {})


def _along(option: str, ranked: Sequence[Point]) -> dict[str, Point]:
    """The points that differ in this option alone, where the other options are at their best, by their values.

    Joined runs need not form a grid. If no two differ in this option alone, it is the best point for each value.
    """
    lines = grouped(ranked, lambda point: point.other_options(option)).values()
    best_line = next((line for line in lines if len({point.value_text(option) for point in line}) > 1), ranked)
    return {point.value_text(option): point for point in reversed(best_line)}
