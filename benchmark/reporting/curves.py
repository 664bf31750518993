"""Learning curves: the median over seeds at each checkpoint."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from finalphase.benchmark.reporting.card_data import CardData
from finalphase.benchmark.reporting.intervals import Aggregate, median_of
from finalphase.benchmark.running.store import Result


def median_curve(runs: Sequence[Result]) -> dict[int, Aggregate]:
    """The median gap of some scored runs, with its interval, by steps. Its last point is that of their final scores.

    Every point has all the runs, so it begins when each has a checkpoint. Where their checkpoints differ, it takes
    those of one run, and interpolates the others.
    """
    curves = [_gaps_by_steps(run) for run in runs]
    start = max(min(curve) for curve in curves)
    end = max(max(curve) for curve in curves)
    finest = max(curves, key=len)
    between = [steps for steps in finest if start < steps < max(finest)]
    grid = sorted({start, *between, end})
    gaps = np.array([np.interp(grid, list(curve), list(curve.values())) for curve in curves])
    return {steps: median_of(at_steps) for steps, at_steps in zip(grid, gaps.T.tolist(), strict=True)}


def curve_rows(card: CardData) -> list[dict[str, Any]]:
    """A dict for each task, learner and checkpoint."""
    rows = []
    for task in card.tasks:
        for learner in card.learners:
            cell = card.cell(task, learner)
            if not cell.scored:
                continue
            for steps, median in median_curve(cell.scored).items():
                row = {"task": task, "learner": card.label(learner), "steps": steps, "median": median.value}
                row.update(low=median.low, high=median.high, coverage=median.coverage)
                rows.append({**row, "seeds": len(cell.scored), "failed": cell.failed})
    return rows


def _gaps_by_steps(run: Result) -> dict[int, float]:
    """A run with no checkpoints has its final score alone. Of two points at the same steps, the later one counts."""
    points = run["curve"] or [(run["steps"] or 0, run["score"]["gap"])]
    return dict(sorted(points, key=lambda point: point[0]))
