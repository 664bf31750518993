import csv

import pytest
from helpers import finalphase, strict_json
from matplotlib.figure import Figure
from matplotlib.image import imread

from finalphase import Problem, score, solve
from finalphase.support.files import save_figure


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


def test_a_score_is_drawn(tmp_path):
    finalphase("score", "one-year", "--episodes", 20, "--figure", "levels", cwd=tmp_path)
    assert imread(tmp_path / "levels", format="png").std() > 0.05


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_figure_is_of_the_kind_that_its_name_says_and_replaces_its_like(tmp_path, name, start):
    save_figure(Figure(), tmp_path / name)
    blank = (tmp_path / name).read_bytes()
    finalphase("solve", "--horizon", 1, "--figure", name, cwd=tmp_path)
    drawn = (tmp_path / name).read_bytes()
    assert drawn.startswith(start)
    assert len(drawn) > 2 * len(blank)


@pytest.mark.parametrize(("name", "content"), [("a.pdf", b"%PDF-1.4\n%\xd0\xd4"), ("a.svg", b"<?xml ?><svg/>")])
def test_a_document_of_the_users_is_not_replaced_by_a_figure(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert "not replaced" in finalphase("solve", "--figure", name, cwd=tmp_path, code=2).stderr
    assert (tmp_path / name).read_bytes() == content
