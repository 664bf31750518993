"""The scripts in examples/ run as their docstrings say, and what they print is true."""

import json
import re
import runpy
import shutil
import sys
from functools import partial

import numpy as np
import pytest
from helpers import ROOT, finalphase, strict_json

from finalphase import scorecard

pytestmark = pytest.mark.slow


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    """Runs a script as the main program, in this process. Gives what it printed, and the gap in its last line."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        printed = capsys.readouterr().out
        return printed, float(re.search(r"gap ([\d.]+)%>\n$", printed)[1])

    return run


def test_the_plain_torch_example_learns(run_example):
    _, untrained_gap = run_example("plain_ppo.py", "--problem", "one-year", "--steps", "0")
    _, gap = run_example("plain_ppo.py", "--problem", "one-year", "--steps", "45000")
    assert gap < 30 < untrained_gap


def test_the_plain_torch_example_is_a_learner_of_the_model_free_track(tmp_path):
    shutil.copy(ROOT / "examples" / "plain_ppo.py", tmp_path)
    arguments = ["--agent", "plain_ppo:learn", "--problem", "one-year", "--seeds", 1, "--steps", 9_000, "--json"]
    arguments += ["--episodes", 50, "--debug"]
    (run,) = strict_json(finalphase("bench", "--track", "model-free", *arguments, cwd=tmp_path).stdout)
    assert [steps for steps, _ in run["curve"]] == [4_096, 8_192, 8_192]


def test_the_offline_example_has_true_reference_scores(run_example):
    printed, gap = run_example("offline_dataset.py", "--episodes", "20")
    normalised = float(re.search(r"learner's normalised score (-?[\d.]+)", printed)[1])
    assert normalised == pytest.approx(1 - gap / 39.1, abs=0.011)  # base stock is 39.1% off
    assert "optimal episodes start at a true value of -15.118 and have a regret of 0.000" in printed


def test_the_planner_beats_its_rule_and_is_short(run_example):
    printed, gap = run_example("planner.py", "--episodes", "60")
    assert "gap 2.800%" in printed
    assert gap < 1.5
    assert len((ROOT / "examples" / "planner.py").read_text().splitlines()) < 80


def test_the_gae_example_sums_errors_within_episodes_and_finds_the_bias_of_a_critic():
    example = runpy.run_path(str(ROOT / "examples" / "gae_bias.py"))
    rows = {"time": np.array([0, 0.5, 0]), "reward": np.array([1.0, 2.0, 4.0])}
    expected = [[1 + 10 - 20 - 8 * weight, -8, -26] for weight in example["LAMBDAS"]]
    np.testing.assert_allclose(example["gae"](rows, np.array([20.0, 10.0, 30.0])).T, expected)

    rows = example["played_rows"]("expected", steps=0, seed=0)
    rows["critic"] = rows["value"]
    assert not example["bias_and_variance"](rows)[0].any()
    # Without a critic, one step sees what an order costs, and not what it saves.
    rows["critic"] = np.zeros(len(rows["value"]))
    bias, stderr, _ = example["bias_and_variance"](rows)
    assert abs(bias[0]) > 4 * stderr[0] and abs(bias[-1]) < 4 * stderr[-1]


def test_the_notebook_runs_with_a_tiny_budget(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("finalphase.scorecard", partial(scorecard, episodes=20, debug=True))
    cells = json.loads((ROOT / "examples" / "try_an_idea.ipynb").read_text())["cells"]
    first, *others = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    names = {}
    exec(first, names)
    names.update(STEPS=1_024, SEEDS=1)
    for code in others:
        exec(code, names)
    assert "undecided" in capsys.readouterr().out
    assert names["agent"].settings.memory_units == 0
    assert len(names["errors"]) > 1_000 and np.isfinite(names["errors"]).all()
    gaps = [names["card"].cell("delay=4", learner).gaps for learner in names["learners"]]
    assert gaps[0] != gaps[1]
    assert (tmp_path / "idea" / "card.pdf").exists()
