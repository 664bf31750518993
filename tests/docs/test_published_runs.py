"""The stored runs are those that the manual's commands plan, and those that ship in the package."""

import runpy
from dataclasses import replace

import pytest
from helpers import ROOT

from finalphase.agents import Settings, load
from finalphase.benchmark import join_results, plan_scorecard, read_results
from finalphase.benchmark.reporting.published import baselines_among, shipped_runs
from finalphase.envs import ALL_PROBLEMS, frozen_problems
from finalphase.envs.models import problem_from_dict
from finalphase.scoring import score, score_range

RESULTS = ROOT / "results"
RECIPE_RUNS = read_results(RESULTS)
SWITCHES = ["features", "lookahead", "stock_value", "smoothing", "own_first_order"]


def facts(runs):
    return {
        (run["problem_name"], run["agent"], run["seed"], run["settings"]["steps"], str(run["settings"].get("options")))
        for run in runs
    }


def planned(runs):
    return facts(run.to_dict() for run in runs)


def test_the_package_ships_these_very_runs():
    folders = [RESULTS / name for name in ("scorecard", "quick", "dials", "quick-dials")]
    assert list(shipped_runs(False)) == baselines_among(join_results(folders))


def test_the_manuals_commands_plan_the_published_runs():
    quick = plan_scorecard(["one-file-ppo"], seeds=10, quick=True)
    quick += plan_scorecard(["ppo", "stock-ppo", "stock-dqn"], seeds=3, quick=True)
    dials = {"dials": ["all"], "seeds": 6}
    plans = {
        "scorecard": plan_scorecard(),
        "quick": quick,
        "dials": plan_scorecard(["one-file-ppo", "ppo"], **dials),
        "quick-dials": plan_scorecard(["one-file-ppo"], quick=True, **dials),
    }
    for folder, runs in plans.items():
        assert facts(read_results(RESULTS / folder)) == planned(runs)


def test_the_runs_without_a_part_are_those_that_the_script_plans(monkeypatch):
    monkeypatch.syspath_prepend(RESULTS / "scorecard")
    script = runpy.run_path(RESULTS / "scorecard" / "parts.py")
    trials = [(part, steps) for steps, parts in script["TRIALS"].items() for part in parts.values()]
    runs = [run for part, steps in trials for run in script["planned"](part, steps)]
    assert facts(read_results(script["RESULTS"])) == planned(runs)


def test_each_run_of_the_recipe_has_the_settings_that_its_name_says():
    turned_off = {"ppo": [], "settling-alone": [], "ppo-alone": ["settle"]}
    turned_off |= {f"ppo-alone-no-{switch.replace('_', '-')}": ["settle", switch] for switch in SWITCHES}
    turned_off["ppo-alone-none-of-these"] = ["settle", *SWITCHES]
    outside = [run for folder in ("drawn", "slow-movers", "stocked") for run in read_results(RESULTS / folder)]
    for run in (*RECIPE_RUNS, *outside):
        if run["agent"] in turned_off:
            default = Settings.default_for(problem_from_dict(run["problem"]))
            assert Settings(**run["settings"]) == replace(default, **dict.fromkeys(turned_off[run["agent"]], False))


def first_seed(problem):
    (run,) = [run for run in RECIPE_RUNS if (run["problem_name"], run["agent"], run["seed"]) == (problem, "ppo", 0)]
    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_PROBLEMS)
def test_a_shipped_agent_has_the_published_cost_by_two_methods(name):
    agent = load(name)
    published = first_seed(name)["score"]
    assert (agent.problem, agent.seed, agent.settings) == (ALL_PROBLEMS[name], 0, Settings.default_for(agent.problem))
    assert score(agent, episodes=published["episodes"]).cost == pytest.approx(published["cost"], rel=1e-6)
    played = score(agent, method="regret" if published["method"] == "exact" else "sampled", episodes=2_000, seed=1)
    assert played.difference == pytest.approx(published["difference"], abs=4 * played.difference_stderr)


@pytest.mark.slow
def test_the_shipped_generalist_has_the_published_gaps():
    published = first_seed("default-range")["test_sets"]["inside"]["rows"][::25]
    scored = score_range(load("generalist"), problems=frozen_problems()[::25])
    assert scored.gaps == pytest.approx([entry["gap"] for entry in published], abs=1e-6)


def test_the_shipped_agents_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "agents" / "trained").iterdir()) < 2_000_000
