"""The table of that page is what its example computes, and its words on the planner fit the stored gaps."""

import csv

import pytest
from helpers import ROOT

from finalphase import Problem, robustness, solve


@pytest.mark.slow
def test_the_table_of_gaps():
    policies = {
        "formula": "paper-formula",
        "agent, known rate": "basic",
        "Bayes policy": solve(Problem(demand_rate_cv=0.5)),
        "agent, uncertain rate": "uncertain-basic",
    }
    rows = robustness(policies, Problem(), demand_rate=[1, 2, 3, 4, 6, 8, 12]).rows()
    lines = (ROOT / "docs" / "learned-and-analytic.md").read_text().splitlines()
    for label in policies:
        (line,) = [line for line in lines if line.startswith(f"| {label} |") and "%" in line]
        printed = [float(cell.strip(" %")) for cell in line.split("|")[2:-1]]
        assert printed == pytest.approx([100 * row["gap"] for row in rows if row["agent"] == label], abs=0.051)
    assert max(row["high"] - row["gap"] for row in rows) < 0.001


@pytest.mark.parametrize(("futures", "enough"), [("shared", 16), ("separate", 64)])
def test_the_rollouts_from_which_the_planner_beats_its_rule(futures, enough):
    rule, *planners = csv.DictReader((ROOT / "results" / "planner" / "gaps.csv").read_text().splitlines())
    beats = {
        int(row["rollouts"]): float(row["high"]) < float(rule["gap"]) for row in planners if row["futures"] == futures
    }
    assert [rollouts for rollouts in beats if beats[rollouts]] == [rollouts for rollouts in beats if rollouts >= enough]
    assert beats[enough]
    assert f"from {enough} " in (ROOT / "docs" / "learned-and-analytic.md").read_text()
