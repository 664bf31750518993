"""The scorecard as a table: tasks by learners, with the published baselines beside a user's own runs."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.tracks import YARDSTICK
from finalphase.benchmark.reporting.summary import Aggregate, by_problem_and_agent, excess_text
from finalphase.benchmark.running.store import Result, read_results, write_results

PUBLISHED = "baselines.json"
CANNOT = "cannot take its spaces"
_SMALLEST_GAP = 1e-5  # a geometric mean cannot take 0
_RESAMPLES = 4_000


def task_of(result: Result) -> str | None:
    """The scorecard's task that a run is of, if any."""
    task: str | None = result["settings"].get("task")
    return task


@dataclass(frozen=True)
class Cell:
    """One learner's runs on one task."""

    runs: Sequence[Result]

    @property
    def gaps(self) -> list[float]:
        """That of each seed; none if the learner cannot take the task."""
        return [run["score"]["gap"] for run in self.runs if run["score"]]

    def resampled(self, generator: np.random.Generator) -> np.ndarray:
        """Medians of seeds that are drawn with replacement."""
        return np.asarray(np.median(generator.choice(self.gaps, (_RESAMPLES, len(self.gaps))), axis=1))

    @property
    def summary(self) -> Aggregate | None:
        """The median gap, with a 95% bootstrap interval over seeds."""
        if not self.gaps:
            return None
        low, high = np.percentile(self.resampled(np.random.default_rng(0)), [2.5, 97.5])
        return Aggregate(float(np.median(self.gaps)), float(low), float(high))

    @property
    def text(self) -> str:
        """The median gap, or why there is none."""
        return excess_text(self.summary.mean) if self.summary else CANNOT if self.runs else "not run"


class Card:
    """The scorecard of some results.

    Attributes:
        published: the learners whose runs are ours, and were not in the results.
        remark: why our baselines are absent, if they are.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        runs = [result for result in results if task_of(result)]
        self.tasks = [name for name in TASKS if any(task_of(run) == name for run in runs)]
        budgets = {run["settings"]["steps"] for run in runs if run["agent"] != YARDSTICK}
        if len(budgets) > 1:
            listed = " and ".join(f"{steps:,}" for steps in sorted(budgets))
            raise ValueError(f"these runs have different budgets ({listed} steps): report each on its own")
        self.budget, given = next(iter(budgets), None), {run["agent"] for run in runs} - {YARDSTICK}
        with_yardstick = {task_of(run) for run in runs if run["agent"] == YARDSTICK}
        ours = [run for run in published_runs() if task_of(run) in self.tasks and run["agent"] not in given]
        comparable = [run for run in ours if run["agent"] != YARDSTICK and run["settings"]["steps"] == self.budget]
        yardsticks = [run for run in ours if run["agent"] == YARDSTICK and task_of(run) not in with_yardstick]
        other_budgets = {run["settings"]["steps"] for run in ours if run["agent"] != YARDSTICK} - {self.budget}
        self.remark = "".join(
            f"The published baselines are left out: their budget is {steps:,} steps." for steps in other_budgets
        )
        self.published = list(dict.fromkeys(run["agent"] for run in comparable))
        self._runs = by_problem_and_agent([*runs, *comparable, *yardsticks])
        self.learners = list(dict.fromkeys(run["agent"] for run in (*runs, *comparable) if run["agent"] != YARDSTICK))

    def cell(self, task: str, agent: str) -> Cell:
        """The runs of a learner, or of the yardstick."""
        return Cell(self._runs[task].get(agent, []))

    def beats_yardstick(self, task: str, learner: str) -> bool:
        """Whether the learner's median gap is below the yardstick's."""
        learned, rule = self.cell(task, learner).summary, self.cell(task, YARDSTICK).summary
        return bool(learned and rule and learned.mean < rule.mean)

    def taken_by(self, agent: str) -> list[str]:
        """The tasks on which it has a gap."""
        return [task for task in self.tasks if self.cell(task, agent).gaps]

    def seeds_text(self, learner: str) -> str:
        """How many seeds its gaps have."""
        counts = sorted({len(self.cell(task, learner).gaps) for task in self.taken_by(learner)} or {0})
        listed = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        return "1 seed" if counts == [1] else f"{listed} seeds"

    def beaten_text(self, learner: str) -> str:
        """How many yardsticks it beats, of how many."""
        return f"{sum(self.beats_yardstick(task, learner) for task in self.tasks)} of {len(self.taken_by(learner))}"

    def geometric_mean(self, agent: str) -> Aggregate | None:
        """That of its median gaps on the tasks that it took, with a 95% bootstrap interval over seeds."""
        cells, generator = [self.cell(task, agent) for task in self.taken_by(agent)], np.random.default_rng(0)
        if not cells:
            return None
        medians = np.array([[np.median(cell.gaps), *cell.resampled(generator)] for cell in cells])
        means = np.exp(np.log(np.maximum(medians, _SMALLEST_GAP)).mean(axis=0))
        return Aggregate(float(means[0]), *np.percentile(means[1:], [2.5, 97.5]).tolist())

    def rows(self) -> list[list[str]]:
        """The table as text, with its header. A star marks a gap below the yardstick."""
        rows = [["task", YARDSTICK, *self.learners]]
        for task in self.tasks:
            starred = (
                self.cell(task, name).text + ("*" if self.beats_yardstick(task, name) else "") for name in self.learners
            )
            rows.append([task, self.cell(task, YARDSTICK).text, *starred])
        means = map(self.geometric_mean, (YARDSTICK, *self.learners))
        rows.append(["geometric mean", *(excess_text(mean.mean) if mean else "" for mean in means)])
        return [*rows, ["yardsticks beaten (*)", "", *map(self.beaten_text, self.learners)]]


def published_runs() -> list[Result]:
    """Our baselines' runs, as they come with the package."""
    with as_file(files(__package__).joinpath(PUBLISHED)) as file:
        return read_results(file)


def slimmed(result: Result) -> Result:
    """A run without the tables that the card does not show."""
    slim = {name: value for name, value in result.items() if name != "test_sets"}
    slim.update(staircase=None, reference_staircase=None, versions={})
    if result["score"] and (regret := result["score"]["regret"]):
        slim["score"] = {
            **result["score"],
            "regret": {part: value for part, value in regret.items() if np.isscalar(value)},
        }
    return slim


if __name__ == "__main__":  # python -m finalphase.benchmark.reporting.card results.json baselines.json
    write_results(Path(sys.argv[2]), [slimmed(result) for result in read_results(sys.argv[1])])
