import csv

import pytest
from helpers import finalphase, strict_json
from matplotlib.image import imread

from finalphase import Problem, score, solve


def test_robustness_prints_and_writes_the_gaps(tmp_path):
    varied = ["--vary", "demand-rate=2,8", "--vary", "demand-size=2/1:0.9,5:0.1"]
    done = finalphase("robustness", "paper-formula", "--horizon", 2, *varied, "--out", "study", "--json", cwd=tmp_path)
    assumed = Problem(horizon=2)
    changes = [{"demand_rate": 2}, {"demand_rate": 8}, {"demand_size": 2}, {"demand_size": [(1, 0.9), (5, 0.1)]}]
    expected = [score(solve(assumed), assumed.replace(**change)).gap for change in changes]
    assert [row["gap"] for row in strict_json(done.stdout)] == pytest.approx(expected)
    stored = csv.DictReader((tmp_path / "study" / "robustness.csv").read_text().splitlines())
    assert [float(row["gap"]) for row in stored] == pytest.approx(expected)
    assert imread(tmp_path / "study" / "robustness.png").std() > 0.05


@pytest.mark.parametrize("command", [["solve"], ["score", "one-year", "--episodes", 20]])
def test_the_levels_are_drawn(tmp_path, command):
    finalphase(*command, "--figure", "levels.png", cwd=tmp_path)
    assert imread(tmp_path / "levels.png").std() > 0.05
