import json
import pkgutil
import tracemalloc

import gymnasium as gym
import pytest
from helpers import finalphase, strict_json

from finalphase.benchmark.speed import GROUPS, basics
from finalphase.benchmark.speed.timing import PACE, Measurement, median_seconds, process_seconds
from finalphase.cli import speed_command


def test_one_group_is_measured_beside_its_peer_and_renewed_in_a_file(tmp_path):
    file = tmp_path / "speed.json"
    other = {"group": "kits", "peer": "kept"}
    file.write_text(json.dumps([other, {"group": "closed-form", "peer": "old"}]))
    (row,) = strict_json(finalphase("speed", "--only", "closed-form", "--update", file, "--json").stdout)
    assert (row["peer"], row["ratio"]) == ("dynamic program", pytest.approx(row["value"] / row["peer_value"]))
    assert json.loads(file.read_text()) == [row, other]


@pytest.mark.parametrize("content", ["mine", '{"runs": []}', "[1]", '[{"group": "mine"}]'])
def test_another_file_is_not_replaced(tmp_path, content):
    (tmp_path / "file").write_text(content)
    assert "not replaced" in finalphase("speed", "--update", tmp_path / "file", code=2).stderr
    assert (tmp_path / "file").read_text() == content


@pytest.mark.parametrize(
    ("unit", "peer_value", "target", "expected"),
    [
        ("s", 12.0, 1 / 3, (0.25, "peer / 3", True)),
        ("s", 2.0, 1.4, (1.5, "1.4 × peer", False)),
        (PACE, 12.0, 1 / 3, (0.25, "peer / 3", False)),
        (PACE, 1.0, 2, (3, "2 × peer", True)),
        ("s", None, None, (None, None, None)),
    ],
)
def test_a_time_meets_its_target_from_below_and_a_pace_from_above(unit, peer_value, target, expected):
    row = Measurement("ours", 3.0, unit, "theirs", peer_value, target).to_dict()
    assert (row["ratio"], row["target"], row["met"]) == expected


def test_each_group_names_a_function():
    assert all(callable(pkgutil.resolve_name(f"finalphase.benchmark.speed.{name}")) for name in GROUPS.values())


def test_each_environment_is_measured_at_each_size(monkeypatch):
    monkeypatch.setattr(basics, "STEPS_BY_COPIES", {1: 5, 3: 2})
    assert [measurement.name for measurement in basics.steps()] == [
        f"{env_id}, {size}, base stock"
        for size in ("single", "3 copies")
        for env_id in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0")
    ]


@pytest.mark.parametrize("env_id", basics.BASE_STOCK)
def test_the_base_stock_policy_buys_what_demand_took(env_id):
    action = basics.BASE_STOCK[env_id]
    env = gym.make(env_id, action="level")
    env.reset(seed=0)
    infos = [env.step(action)[4]]
    terminated = False
    while not terminated:
        *_, terminated, _, info = env.step(action)
        infos.append(info)
    assert [info["ordered"] for info in infos[1:]] == [info["demand"] for info in infos[:-1]]


@pytest.mark.parametrize("copies", [1, 128])
def test_memory_does_not_grow_while_stepping(copies):
    play = basics.base_stock_player("FinalPhase-v0", copies, 500)
    play()
    tracemalloc.start()
    try:
        play()
        before, _ = tracemalloc.get_traced_memory()
        for _ in range(5):
            play()
        after, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert after - before < 16 * 1024


def test_a_group_whose_package_is_missing_is_skipped_or_refused(monkeypatch):
    monkeypatch.setattr(speed_command, "GROUPS", {"other": "no_such_package:steps"})
    assert "the group other is skipped" in finalphase("speed").stderr
    assert "no_such_package" in finalphase("speed", "--only", "other", code=2).stderr


def test_tasks_take_turns_after_a_warm_up():
    calls = []
    median_seconds(lambda: calls.append("a"), lambda: calls.append("b"), repeats=2)
    assert calls == ["a", "b"] * 3


@pytest.mark.slow
@pytest.mark.parametrize("seconds_for", [basics.table_seconds, basics.history_seconds])
def test_the_made_up_tables_are_ones_that_solve_takes(seconds_for):
    assert seconds_for(3) > 0  # it raises if the command fails


def test_a_measured_process_that_fails_gives_its_cause():
    with pytest.raises(ChildProcessError, match="exit code 1: no such table"):
        process_seconds("-c", "raise SystemExit('no such table')")
