"""The frozen test problems of the default range. No agent is tuned on them."""

import csv
from functools import cache
from importlib.resources import files

from finalphase.envs.part.problem import Problem
from finalphase.envs.ranges.problem import SYMBOLS, ProblemRange, problem_with
from finalphase.support.checks import one_of

TEST_SETS = ("inside", "outside")
_TEST_SEED = 2_002


@cache
def frozen_problems(name: str = "inside") -> tuple[Problem, ...]:
    """The 200 problems ``"inside"`` the default range, or the 50 up to threefold ``"outside"`` it in one quantity.

    Args:
        name: ``"inside"`` or ``"outside"``.
    """
    one_of("the test set", name, TEST_SETS)
    lines = files(__package__).joinpath("frozen.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["set"] == name]
    return tuple(problem_with([float(row[quantity]) for quantity in SYMBOLS]) for row in rows)


def held_out_problems(problem_range: ProblemRange, name: str) -> list[Problem]:
    """A test set of any range. The default range's are the frozen ones."""
    frozen = frozen_problems(name)
    if problem_range == ProblemRange():
        return list(frozen)
    if name == "inside":
        return problem_range.sample(len(frozen), _TEST_SEED)
    candidates = frozen_problems("inside") + frozen
    outside = [problem for problem in candidates if problem_range.outside(problem)]
    return outside[: len(frozen)]
