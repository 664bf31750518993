"""A run is reused, and joined with others, only while the user's files that it loaded are unchanged."""

import importlib
import json
import sys
from pathlib import Path

import pytest
from bench_helpers import made_up
from helpers import DATA

from finalphase.benchmark import plan_scorecard, read_results, run_benchmark
from finalphase.benchmark.experiments.value_hashes import module_values
from finalphase.benchmark.running.changes import UnsentValues, warn_of_changes
from finalphase.benchmark.running.measure import measure
from finalphase.benchmark.running.store import VERSION, RunStore, empty_measurement, join_results, write_results
from finalphase.benchmark.running.worker import Outcome

LEARNER = """
import importlib.util, pathlib, runpy, sys
sys.path.insert(0, "src")
import in_src

def learn(make_env, steps, seed):
    print("training with \\u03bb = 0.9")
    import on_path
    importlib.import_module("by" + "_name")
    spec = importlib.util.spec_from_file_location("anything", "../elsewhere/by_file.py")
    spec.loader.exec_module(importlib.util.module_from_spec(spec))
    runpy.run_path("by_runpy.py")
    pathlib.Path("settings.yaml").read_text()
    pathlib.Path(".cache/fonts").read_text()
    pathlib.Path("generated.py").write_text(f"SEED = {seed}")
    runpy.run_path("generated.py")
    return lambda observation: in_src.ACTION
"""
LOADED = {
    "many_ways.py": "home/many_ways.py",
    "src/in_src.py": "home/src/in_src.py",
    "on_path.py": "first/on_path.py",
    "by_name.py": "home/by_name.py",
    "../elsewhere/by_file.py": "elsewhere/by_file.py",
    "by_runpy.py": "home/by_runpy.py",
    "settings.yaml": "home/settings.yaml",
}
CONFIG = """
import argparse, threading
ACTION = 4
RATES = {"main": 0.1}
ARGUMENTS = argparse.Namespace(width=8)
LOCK = threading.Lock()

class Network:
    depth = 2

    def size(self):
        return 1

def act():
    return 1
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    for path in (*LOADED.values(), "second/on_path.py", "home/plots.py", "home/.cache/fonts"):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"ACTION = 4  # {path}")
    (tmp_path / "home/many_ways.py").write_text(LEARNER)
    monkeypatch.chdir(tmp_path / "home")
    monkeypatch.syspath_prepend(tmp_path / "first")
    return tmp_path


@pytest.fixture
def config(tmp_path, monkeypatch):
    (tmp_path / "swept_config.py").write_text(CONFIG)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("swept_config")
    del sys.modules["swept_config"]


def planned(learner="many_ways:learn"):
    return plan_scorecard([learner], ["short"], 1, steps=10, episodes=20)


def test_a_run_is_reused_only_while_the_files_that_it_loaded_are_unchanged(project, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    store = RunStore("out")
    (first,) = run_benchmark(planned(), "out").results
    assert "training with λ = 0.9" in store.file(*planned(), ".log").read_text("utf-8")
    assert set(first["code"]["files"]) == set(LOADED)

    Path("plots.py").write_text("edited")
    assert store.get(*planned()) == first
    for name, path in LOADED.items():
        text = (project / path).read_text()
        (project / path).write_text(text + "\n")
        assert store.get(*planned()) is None
        with pytest.warns(UserWarning, match=f"1 stored run of many_ways:learn cannot be reused, since {name} changed"):
            warn_of_changes(planned(), store)
        (project / path).write_text(text)
    with monkeypatch.context() as other_path:
        other_path.syspath_prepend(project / "second")
        assert store.get(*planned()) is None

    Path("src/in_src.py").write_text("ACTION = 9")
    with pytest.warns(UserWarning, match="src/in_src.py changed"):
        (second,) = run_benchmark(planned(), "out").results
    assert (first["first_order"], second["first_order"]) == (3, 8)
    Path("src/in_src.py").write_text("ACTION = 4  # home/src/in_src.py")
    assert store.get(*planned()) == first


def test_a_value_that_a_script_sets_in_a_module_is_warned_of_even_if_the_run_is_stored(config, tmp_path, recwarn):
    def learn(make_env, steps, seed):
        action = config.ACTION
        return lambda observation: action

    run_benchmark(planned(learn), tmp_path)
    assert not [warning for warning in recwarn if "afresh" in str(warning.message)]
    config.ACTION = 10
    with pytest.warns(UserWarning, match="do not use this process's swept_config.ACTION:"):
        assert run_benchmark(planned(learn), tmp_path).reused == 1


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("RATES['main'] = 0.2", "RATES"),
        ("ARGUMENTS.width = 9", "ARGUMENTS"),
        ("Network.depth = 3", "Network.depth"),
        ("Network.size = lambda self: 2", "Network.size"),
        ("act = lambda: 2", "act"),
        ("NEW = 1", "NEW"),
    ],
)
def test_any_change_to_a_module_is_named(config, statement, name):
    result = {"code": {"values": {"swept_config": module_values(config)}}}
    exec(statement, vars(config))
    with pytest.warns(UserWarning, match=f"this process's swept_config.{name}:"):
        UnsentValues().check(result)


def test_the_value_that_changed_a_scripts_function_is_named(tmp_path):
    names = {"__name__": "__main__"}
    exec("RATE, WIDTH = 1, 8\ndef helper(): return RATE\ndef learn(*_): return helper(), WIDTH", names)
    store = RunStore(tmp_path)
    store.start_log(*planned(names["learn"]))
    store.put(*planned(names["learn"]), Outcome({**empty_measurement(), "code": {"files": {}, "values": {}}}))
    names["RATE"] = 2
    with pytest.warns(UserWarning, match="since RATE changed"):
        warn_of_changes(planned(names["learn"]), store)


def test_two_versions_of_a_learner_are_never_joined(tmp_path):
    def stored(task, files, source="same", **entries):
        (run,) = made_up(task, [0.5])
        run.update(entries, code={"files": files}, settings={**run["settings"], "source": source})
        file = tmp_path / f"{len(list(tmp_path.iterdir()))}.json"
        write_results(file, [run])
        return file

    old = stored("short", {"helper.py": "old"})
    assert len(join_results([old, old, stored("long", {"helper.py": "old", "only_for_long.py": "any"})])) == 2
    assert len(join_results([old, stored("short", {"helper.py": "new"}, label="the new one")])) == 2
    for task in ("short", "long"):
        with pytest.raises(ValueError, match=r"two versions of helper\.py"):
            join_results([old, stored(task, {"helper.py": "new"})])
        with pytest.raises(ValueError, match="a change to its code"):
            join_results([old, stored(task, {}, source="edited")])


def test_each_seed_is_scored_on_episodes_of_its_own(tmp_path):
    runs = plan_scorecard([lambda make_env, steps, seed: lambda observation: 6], ["short"], 2, steps=10, episodes=50)
    first, second = (measure(run, tmp_path) for run in runs)
    assert (first["score"]["seed"], second["score"]["seed"]) == (0, 1)
    assert first["score"]["cost"] != second["score"]["cost"]
    assert first["first_order"] == second["first_order"] == 5  # on a task with the pipeline, which has no exact score


def test_results_of_format_5_are_read_and_written_again_whole(tmp_path):
    file = DATA / "results-v5.json"
    stored = json.loads(file.read_text())
    assert stored["version"] == VERSION == 5
    write_results(tmp_path / "again.json", join_results([file]))
    assert json.loads((tmp_path / "again.json").read_text()) == stored
    run = read_results(file)[0]
    assert set(run["code"]) == {"files", "values", "parts"}
    assert run["score"]["first_order"] == run["first_order"] == 5
    assert "over_map" in run["score"]["regret"]
