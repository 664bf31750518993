"""docs/one-file-ppo.md quotes the stored runs of the learner without each of its parts."""

import runpy

import pytest
from helpers import ROOT

from finalphase.benchmark import read_results

PARTS = runpy.run_path(ROOT / "results" / "scorecard" / "parts.py")
QUICK, FULL = PARTS["TRIALS"]
RUNS = read_results(PARTS["RESULTS"])


def result(name, steps):
    part = PARTS["TRIALS"][steps].get(name)
    if part is None:
        return ""
    row = PARTS["compared"](part, steps, RUNS)
    return f"{row['ratio']:#.3g}, {row['verdict']}"


@pytest.mark.parametrize("name", PARTS["TRIALS"][QUICK])
def test_the_manual_quotes_what_a_part_is_worth(name):
    tasks = ", ".join(f"`{task}`" for task in PARTS["TRIALS"][QUICK][name].tasks)
    end = f"| {tasks} | {result(name, QUICK)} | {result(name, FULL)} |"
    lines = (ROOT / "docs" / "one-file-ppo.md").read_text().splitlines()
    (line,) = [line for line in lines if line.startswith(f"| {name} |")]
    assert line.endswith(end)


def test_the_stored_runs_are_those_that_the_script_plans(monkeypatch):
    def facts(run):
        return (
            run["problem_name"],
            run["agent"],
            run["seed"],
            run["settings"]["steps"],
            str(run["settings"].get("options")),
        )

    monkeypatch.syspath_prepend(PARTS["RESULTS"].parent)
    planned = [
        run.to_dict()
        for steps, parts in PARTS["TRIALS"].items()
        for part in parts.values()
        for run in PARTS["planned"](part, steps)
    ]
    assert set(map(facts, RUNS)) == set(map(facts, planned))
