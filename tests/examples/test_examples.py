import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, finalphase, strict_json


def run_example(tmp_path, name, *arguments):
    shutil.copy(ROOT / "examples" / name, tmp_path)
    variables = {**os.environ, "MINARI_DATASETS_PATH": str(tmp_path / "datasets")}
    printed = subprocess.check_output([sys.executable, name, *arguments], cwd=tmp_path, env=variables, text=True)
    return printed, float(re.search(r"gap ([\d.]+)%>\n$", printed)[1])


def test_the_plain_torch_example_learns_alone_and_on_the_track(tmp_path):
    assert run_example(tmp_path, "plain_ppo.py", "--problem", "one-year", "--steps", "45000")[1] < 30
    arguments = ["--agent", "plain_ppo:learn", "--problem", "one-year", "--seeds", 1, "--steps", 9_000, "--json"]
    (run,) = strict_json(finalphase("bench", "--track", "model-free", *arguments, cwd=tmp_path).stdout)
    assert [steps for steps, _ in run["curve"]] == [4_096, 8_192, 8_192]


def test_the_offline_example_has_true_reference_scores(tmp_path):
    printed, gap = run_example(tmp_path, "offline_dataset.py", "--episodes", "20")
    normalised = float(re.search(r"learner's normalised score (-?[\d.]+)", printed)[1])
    assert normalised == pytest.approx(1 - gap / 39.1, abs=0.011)  # base stock is 39.1% off
    assert "optimal episodes start at a true value of -15.118 and have a regret of 0.000" in printed
