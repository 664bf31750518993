"""The numbers of a comparison of two learners. Nothing here knows how they are shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from finalphase.benchmark.reporting.intervals import Aggregate
from finalphase.benchmark.reporting.rank_tests import (
    UNDECIDED,
    RankTest,
    could_decide,
    holm,
    overall_log_ratio,
    overall_test,
    seeds_rank_alike,
    verdict,
)
from finalphase.benchmark.reporting.summary import Cell

ALL_TASKS = "all"

Rivals = tuple[Cell, Cell]


@dataclass(frozen=True)
class ComparisonRow:
    """One task, or all. `Comparison.rows` explains the fields."""

    task: str
    ratio: float | None
    low: float
    high: float
    coverage: float
    chance_better: float
    p: float
    p_adjusted: float
    verdict: str
    seeds_needed: int | None
    first_runs: int
    second_runs: int
    first_failed: int
    second_failed: int


def comparison_rows(rivals: Mapping[str, Rivals]) -> list[ComparisonRow]:
    """A row for the two cells of each task, and a last one for all tasks."""
    tests = [RankTest(_gaps_with_failures(first), _gaps_with_failures(second)) for first, second in rivals.values()]
    needed_on_one = fewest_seeds(lambda seeds: could_decide([(seeds, seeds)], corrected_for=len(tests)))
    needed_on_all = fewest_seeds(lambda seeds: could_decide([(seeds, seeds)] * len(tests)))

    rows = []
    for task, test, adjusted in zip(rivals, tests, holm([test.p for test in tests]), strict=True):
        outcome = _Outcome(test.chance_better, test.p, adjusted, test.chance_better > 0.5, needed_on_one)
        rows.append(_row(task, [rivals[task]], test.log_ratio(), outcome))
    p, first_leads = overall_test(tests)
    chance_better = sum(test.chance_better for test in tests) / len(tests)
    outcome = _Outcome(chance_better, p, p, first_leads, needed_on_all)
    return [*rows, _row(ALL_TASKS, list(rivals.values()), overall_log_ratio(tests), outcome)]


def has_lucky_seeds(cells: Sequence[Cell]) -> bool:
    """Whether some of a learner's seeds do better than others across tasks, of those that have a gap on each."""
    gaps_by_seed = [{run["seed"]: run["score"]["gap"] for run in cell.scored} for cell in cells if cell.scored]
    if len(gaps_by_seed) < 2:
        return False
    seeds = [seed for seed in gaps_by_seed[0] if all(seed in gaps for gaps in gaps_by_seed)]
    return len(seeds) > 1 and seeds_rank_alike([[gaps[seed] for seed in seeds] for gaps in gaps_by_seed])


def fewest_seeds(are_enough: Callable[[int], bool]) -> int:
    """The smallest number of seeds that passes a test."""
    return next(filter(are_enough, count(1)))


@dataclass(frozen=True)
class _Outcome:
    chance_better: float
    p: float
    p_adjusted: float
    first_leads: bool
    seeds_needed: int


def _row(task: str, rivals: Sequence[Rivals], log_ratio: Aggregate, outcome: _Outcome) -> ComparisonRow:
    said = verdict(outcome.p_adjusted, outcome.first_leads)
    return ComparisonRow(
        task=task,
        ratio=None if math.isnan(log_ratio.value) else math.exp(log_ratio.value),
        low=math.exp(log_ratio.low),
        high=math.exp(log_ratio.high),
        coverage=log_ratio.coverage,
        chance_better=outcome.chance_better,
        p=outcome.p,
        p_adjusted=outcome.p_adjusted,
        verdict=said,
        seeds_needed=outcome.seeds_needed if said == UNDECIDED else None,
        first_runs=sum(len(first.runs) for first, _ in rivals),
        second_runs=sum(len(second.runs) for _, second in rivals),
        first_failed=sum(first.failed for first, _ in rivals),
        second_failed=sum(second.failed for _, second in rivals),
    )


def _gaps_with_failures(cell: Cell) -> list[float]:
    """A failed run ranks below all others."""
    return cell.gaps + [math.inf] * cell.failed
