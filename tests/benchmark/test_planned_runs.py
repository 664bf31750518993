import math
from collections import UserList

import numpy as np
import pytest

from finalphase import Problem
from finalphase.benchmark import plan_runs, plan_scorecard
from finalphase.benchmark.experiments.runs import own_identity
from finalphase.benchmark.experiments.scorecard import TASKS
from finalphase.benchmark.experiments.suites import NAMED_PROBLEMS, SUITES
from finalphase.benchmark.experiments.tracks import AGENTS, RECIPES, label
from finalphase.envs import SUITE
from finalphase.support.compiling import PACKAGE_ROOT


def test_any_setting_changes_the_key():
    def key(problem=SUITE["basic"], agent="ppo", seed=0, **options):
        return plan_runs({"a": problem}, [agent], [seed], **options)[0].key

    assert key() == key(Problem(horizon=10.0))
    keys = [key(), key(Problem(horizon=9)), key(agent="ppo-no-features"), key(seed=1), key(steps=9), key(episodes=9)]
    assert len(set(keys)) == len(keys)


def test_the_baselines_are_planned_with_their_seeds():
    last_seeds = {(run.problem_name, run.agent): run.seed for run in plan_scorecard()}
    assert {task for task, _ in last_seeds} == set(TASKS)
    assert last_seeds["kits", "ppo"] == last_seeds["kits", "stock-ppo"] == 9
    assert last_seeds["clean", "stock-dqn"] == 5
    assert [run.seed for run in plan_scorecard(["ppo", "stock-ppo"], ["short"])] == [0, 1, 2, 3] * 2
    assert [run.seed for run in plan_scorecard(["ppo"], ["short"], [3, 1, 3], quick=True)] == [3, 1]
    assert last_seeds["long", "sac"] == last_seeds["memory", "recurrent-ppo"] == 2
    assert ("inference", "recurrent-ppo") not in last_seeds


def test_quick_is_every_task_with_one_seed_and_a_tenth_of_the_steps_unless_told_otherwise():
    runs = plan_scorecard(["ppo"], quick=True)
    assert [(run.problem_name, run.seed, run.settings["steps"]) for run in runs] == [(t, 0, 100_000) for t in TASKS]
    runs = plan_scorecard(["ppo"], ["short"], 2, steps=5, quick=True)
    assert [run.settings["steps"] for run in runs] == [5, 5]


def test_practice_has_the_same_tasks_on_problems_that_are_in_no_suite():
    real = plan_scorecard(["stock-ppo"], seeds=1)
    practice = plan_scorecard(["stock-ppo"], seeds=1, practice=True)
    assert len(practice) == 11
    for real_run, run in zip(real, practice, strict=True):
        assert run.settings == {**real_run.settings, "practice": True}
        assert run.problem not in NAMED_PROBLEMS.values()


def test_options_are_in_the_key_and_the_label_whatever_their_order():
    def run_with(agent="stock-ppo", **options):
        return plan_scorecard([agent], ["short"], 1, options=options)[0]

    assert run_with(rate=3e-4, net=(8, 8)).key == run_with(net=UserList([8, 8]), rate=np.float64(3e-4)).key
    assert len({run_with().key, run_with(rate=3e-4).key, run_with(rate=4e-4).key}) == 3
    assert str(run_with(rate=3e-4)) == "stock-ppo (rate=0.0003) on short, seed 0"
    assert str(run_with("ppo", rate=3e-4)) == "ppo (modified, rate=0.0003) on short, seed 0"
    assert run_with("yardstick", rate=3e-4).key == run_with("yardstick").key


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seed": 1}, "the run itself gives it"),
        ({"a b": 1}, "cannot be the name"),
        ({"clip": math.inf}, "only finite numbers"),
        ({"net": {"activation": np.tanh}}, "functools.partial"),
    ],
)
def test_an_option_that_cannot_be_stored_or_passed_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        plan_scorecard(["stock-ppo"], options=options)


def test_a_dict_within_an_option_keeps_its_order_which_is_part_of_the_key():
    first, second = (
        plan_scorecard(["ppo"], ["short"], 1, options={"stages": [dict.fromkeys(order, 1)]})[0]
        for order in ("ba", "ab")
    )
    assert list(first.settings["options"]["stages"][0]) == ["b", "a"]
    assert first.key != second.key


def test_more_episodes_than_a_score_may_play_are_refused_at_once():
    assert plan_scorecard(["ppo"], ["long"], episodes=413_223)  # of 121 decisions, within 50 million
    with pytest.raises(ValueError, match="at most 413,223"):
        plan_scorecard(["ppo"], ["long"], episodes=413_224)
    for task in ("many-problems", "kits"):
        with pytest.raises(ValueError, match=f"episodes of {task} make"):
            plan_scorecard(["ppo"], [task], episodes=5_000_000)


@pytest.mark.parametrize(
    ("file", "decides"),
    [
        ("benchmark/reporting/figures.py", False),
        ("benchmark/speed/timing.py", False),
        ("benchmark/scorecard.py", False),
        ("benchmark/running/scores.py", True),
        ("benchmark/experiments/scorecard.py", True),
        ("envs/part/step.py", True),
    ],
)
def test_only_files_that_decide_a_result_are_in_the_build(file, decides, tmp_path, monkeypatch):
    assert (PACKAGE_ROOT / file).is_file()
    monkeypatch.setattr("finalphase.benchmark.experiments.runs.PACKAGE_ROOT", tmp_path)
    (tmp_path / file).parent.mkdir(parents=True)
    builds = set()
    for text in ("before", "after"):
        (tmp_path / file).write_text(text)
        builds.add(own_identity.__wrapped__()["build"])
    assert (len(builds) == 2) == decides


def test_sweeps_make_a_grid_of_learners_with_options():
    sweep = {"b": np.array([1, 2, 1]), "a": ("x", "y")}
    runs = plan_scorecard(["stock-ppo", "yardstick"], ["short"], 1, options={"c": 0}, sweep=sweep)
    assert [run.options for run in runs] == [*({"a": a, "b": b, "c": 0} for a in "xy" for b in (1, 2)), {}]
    assert runs[0].key == plan_scorecard(["stock-ppo"], ["short"], 1, options={"c": 0, "b": 1, "a": "x"})[0].key
    too_many = {name: range(20) for name in "abc"}
    for wrong, cause in (({"a": []}, "empty"), ({"a": "xy"}, "a list"), ({"a": 1}, "a list"), (too_many, "limit")):
        with pytest.raises(ValueError, match=cause):
            plan_scorecard(["stock-ppo"], sweep=wrong)


def test_a_file_named_in_the_place_of_a_module_is_refused_and_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "trainer.py").write_text("raise SystemExit('it was run')")
    with pytest.raises(ValueError, match="write trainer:learn"):
        plan_scorecard(["trainer.py:learn"])


def test_one_data_file_needs_no_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights.txt").write_text("4")
    (run,) = plan_scorecard([lambda make_env, steps, seed: None], ["short"], 1, data="weights.txt")
    assert run.code.data.keys() == {"weights.txt"}


def test_labels_say_what_is_modified_and_what_was_settled():
    modified = {agent for agent in AGENTS["model-free"] if "modified" in label("model-free", agent, {})}
    assert modified == {"ppo", "a2c", "dqn", "sac", "recurrent-ppo", "one-file-ppo"}
    for run in plan_runs({"basic": SUITE["basic"]}, list(RECIPES), [0]):
        assert str(run).startswith("recipe" if run.settings["settle"] else "PPO alone")
    for track, agents in AGENTS.items():
        assert len({label(track, agent, {}) for agent in agents}) == len(agents)


def test_the_core_suite_has_ppo_alone_and_the_ablation_never_settles_a_trained_network():
    suites = SUITES["model-aware"]
    assert {"ppo", "ppo-alone"} <= set(suites["core"].agents)
    others = [agent for agent in suites["ablation"].agents if not agent.startswith("ppo-alone")]
    assert others == ["settling-alone", "ppo-untuned"]
    assert suites["ablation"].seeds == 3
