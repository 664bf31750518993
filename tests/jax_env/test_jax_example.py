"""The example PPO learns, by itself and on the scorecard."""

import re
import runpy
import shutil
import sys

import pytest
from helpers import ROOT, finalphase, strict_json

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]
EXAMPLE = ROOT / "examples" / "jax_ppo.py"


def test_it_trains_seeds_side_by_side_and_draws_their_regret(tmp_path, monkeypatch, capsys):
    figure = tmp_path / "regret.png"
    arguments = ["--problem", "one-year", "--seeds", "2", "--steps", "150000", "--out", str(figure)]
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name, *arguments])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    gaps = [float(gap) for gap in re.findall(r"costs ([\d.]+)% more", capsys.readouterr().out)]
    assert len(gaps) == 2
    assert max(gaps) < 15  # keeping the best constant level is 39% off
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_on_the_scorecard_its_steps_are_counted_and_it_cannot_take_kits(tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    arguments = ["--agent", "jax_ppo:learn", "--task", "short", "--task", "kits", "--seeds", 1, "--steps", 9_000]
    printed = finalphase("bench", "--suite", "scorecard", *arguments, "--json", cwd=tmp_path).stdout
    runs = {run["problem_name"]: run for run in strict_json(printed)}
    assert runs["short"]["steps"] == 8_192
    assert runs["short"]["score"]["gap"] > 0
    assert runs["kits"]["score"] is None
    assert "KitProblem" in runs["kits"]["unsupported"]
