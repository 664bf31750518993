"""The figures in docs/environment.md that no example prints."""

import re

from helpers import ROOT

from finalphase import Problem, score
from finalphase.baselines import base_stock, final_order, first_order_then_base_stock
from finalphase.benchmark.reporting.summary import excess_text as percent

PAGE = (ROOT / "docs" / "environment.md").read_text()


def test_the_heuristics_have_the_stated_parameters_and_gaps():
    problem = Problem()
    both = first_order_then_base_stock(problem)
    once = final_order(problem)
    level = base_stock(problem)
    assert f"| {once.first_order} parts | {percent(score(once).gap)} |" in PAGE
    assert f"| level {level.level(5.0)} | {percent(score(level).gap)} |" in PAGE
    assert f"| {both.first_order} parts, then level {both.level(5.0)} | {percent(score(both).gap)} |" in PAGE


def test_the_defaults_are_those_of_a_problem():
    defaults = re.findall(r"^\| `(\w+)` \|[^|]*\| ([\d.]+) \|", PAGE, re.M)
    assert len(defaults) == 9
    assert Problem(**{name: float(value) for name, value in defaults}) == Problem()
    assert f"one step in {Problem().mean_steps:g}," in PAGE
