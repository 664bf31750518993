"""What docs/jax.md quotes is what results/jax/ holds."""

import json
from statistics import median

from helpers import ROOT

from finalphase.benchmark import read_results
from finalphase.benchmark.experiments.scorecard import TASKS

RESULTS = ROOT / "results" / "jax"
PAGE = " ".join((ROOT / "docs" / "jax.md").read_text().split())


def card_row(task, runs):
    if all(run.get("unsupported") for run in runs):
        return f"| `{task}` | cannot take | |"
    gaps = [run["score"]["gap"] for run in runs]
    return f"| `{task}` | {median(gaps):.2%} | {', '.join(f'{gap:.2%}' for gap in gaps)} |"


def test_the_card_has_every_seed_of_every_task():
    runs = [run for run in read_results(RESULTS / "results.json") if run["agent"] == "jax_ppo:learn"]
    (steps,) = {run["settings"]["steps"] for run in runs}
    assert f"After {steps:,} steps" in PAGE
    for task in TASKS:
        of_task = sorted((run for run in runs if run["settings"]["task"] == task), key=lambda run: run["seed"])
        assert "| seeds {}, {} and {} |".format(*(run["seed"] for run in of_task)) in PAGE
        assert card_row(task, of_task) in PAGE


def test_the_tuning_effort():
    (trial,) = map(json.loads, (RESULTS / "tuning.jsonl").read_text().splitlines())
    assert f"one trial, on the practice problem of `{trial['task']}`" in PAGE


def test_the_versions_of_the_other_libraries():
    trial = json.loads((RESULTS / "other_libraries.json").read_text())
    for name, version in trial["versions"].items():
        assert f"{name} {version}" in PAGE.lower()
