import importlib

import pytest
from helpers import finalphase, strict_json

from finalphase.benchmark.speed import environments, measurements
from finalphase.benchmark.speed.commands import large_plan
from finalphase.benchmark.speed.measurements import GROUPS, Group, measure_speed
from finalphase.benchmark.speed.timing import Measurement, fresh_process, median_seconds


@pytest.mark.slow
def test_speed_compares_with_a_peer():
    rows = strict_json(finalphase("speed", "--only", "closed-form", "--only", "first-step", "--json").stdout)
    assert [row["peer"] for row in rows] == ["dynamic program", "basic case", "imports alone", "a later start"]
    assert all(row["ratio"] > 0 for row in rows)


def test_a_ratio_is_the_value_over_the_peers():
    assert Measurement("ours", 3.0, "s", peer="theirs", peer_value=12.0).ratio == 0.25
    assert Measurement("alone", 3.0, "s").ratio is None


@pytest.mark.parametrize("name", GROUPS)
def test_each_group_names_a_function(name):
    module, function = GROUPS[name].function.split(":")
    if GROUPS[name].lacks:
        pytest.skip(f"it needs {GROUPS[name].lacks}")
    assert callable(getattr(importlib.import_module(f"finalphase.benchmark.speed.{module}"), function))


def test_each_environment_is_measured_under_both_policies(monkeypatch):
    monkeypatch.setattr(environments, "STEPS_BY_COPIES", {1: 20, 3: 5})
    rows = [row for row in measure_speed(only=["environments"]) if row.peer == "CartPole-v1"]
    assert [row.name for row in rows] == [
        f"{env_id}, {size}, {policy}"
        for size in ("single", "3 copies")
        for env_id in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0")
        for policy in ("random actions", "base stock")
    ]


@pytest.mark.parametrize("env_id", environments.BASE_STOCK)
def test_the_base_stock_policy_buys_what_demand_took(env_id):
    keywords, action = environments.BASE_STOCK[env_id]
    env = environments.gym.make(env_id, **keywords)
    env.reset(seed=0)
    infos = [env.step(action)[4]]
    terminated = False
    while not terminated:
        *_, terminated, _, info = env.step(action)
        infos.append(info)
    assert [info["ordered"] for info in infos[1:]] == [info["demand"] for info in infos[:-1]]


def test_a_group_whose_package_is_missing_is_left_out_or_refused(monkeypatch):
    monkeypatch.setattr(measurements, "GROUPS", {"other": Group("environments:steps", needs="no_such_package")})
    assert measure_speed() == []
    with pytest.raises(ValueError, match="needs the package no_such_package"):
        measure_speed(only=["other"])


def test_full_skips_with_a_note_what_needs_a_clone(monkeypatch, tmp_path):
    monkeypatch.setattr(measurements, "EXAMPLES", tmp_path)
    monkeypatch.setattr(Group, "measure", lambda group, full: [Measurement(group.function, 1.0, "s")])
    done = finalphase("speed", "--full", "--json")
    measured = {row["name"] for row in strict_json(done.stdout)}
    assert "commands:histories" in measured
    assert "jax_speed:jax_training" not in measured
    assert "note: the group jax-training is skipped, since it needs" in done.stderr
    assert "jax-training" not in finalphase("speed").stderr
    assert "jax-training needs" in finalphase("speed", "--only", "jax-training", code=2).stderr


def test_tasks_take_turns_after_a_warm_up():
    calls = []
    median_seconds(lambda: calls.append("a"), lambda: calls.append("b"), repeats=2)
    assert calls == ["a", "b"] * 3


@pytest.mark.slow
def test_the_table_of_the_large_plan_is_one_that_solve_takes():
    assert large_plan().ratio > 0


def test_a_measured_process_that_fails_gives_its_cause():
    with pytest.raises(ChildProcessError, match="exit code 1: no such table"):
        fresh_process("raise SystemExit('no such table')")
