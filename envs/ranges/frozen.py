"""The frozen test problems of the default range. No agent is tuned on them."""

import csv
from functools import cache
from importlib.resources import files

from finalphase.envs.problem import Problem
from finalphase.envs.ranges.problem import SYMBOLS, problem_with
from finalphase.support.checks import one_of

TEST_SETS = ("inside", "outside")


@cache
def frozen_problems(name: str = "inside") -> tuple[Problem, ...]:
    """The 200 problems ``"inside"`` the default range, or the 50 up to threefold ``"outside"`` it in one quantity."""
    one_of("the test set", name, TEST_SETS)
    rows = csv.DictReader(files(__package__).joinpath("frozen.csv").read_text().splitlines())
    return tuple(problem_with([float(row[quantity]) for quantity in SYMBOLS]) for row in rows if row["set"] == name)
