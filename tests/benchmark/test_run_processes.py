"""Runs in processes of their own: stopping, resuming, frozen code, and clusters."""

import csv
import os
import re
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from helpers import COMMAND, finalphase, keep, strict_json

from finalphase.benchmark import plan_runs, read_results, run_benchmark
from finalphase.envs import SUITE, Problem
from finalphase.scoring import score

USER_MODULE = """
import os, pathlib, subprocess, sys, time
import numpy as np
from levels import LEVEL

class Keep:
    def __init__(self, level):
        self.level = level

    def order(self, remaining, position, initial):
        return np.maximum(self.level - position, 0) * (remaining > 0.25)

def build(problem, seed):
    marks = pathlib.Path(os.environ["MARKS"])
    (marks / f"started-{seed}-{os.getpid()}-{os.getppid()}").touch()
    deadline = time.monotonic() + 120
    while (marks / f"hold-{seed}").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    return Keep(LEVEL + seed)

def with_helpers(problem, seed):
    for alone in (False, True):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"], start_new_session=alone)
        pathlib.Path(os.environ["MARKS"], f"started-9-{helper.pid}-0").touch()
    return build(problem, seed)

def from_file(problem, seed):
    return Keep(int(pathlib.Path("weights/level.txt").read_text()) + seed)

def fragile(problem, seed):
    if seed == 0:
        raise RuntimeError("no luck")
    if seed == 1:
        os._exit(9)
    return Keep(LEVEL)
"""
BENCH = ["bench", "--problem", "one-year", "--agent", "mine:build", "--seeds", "3"]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's folder, with an agent in two files."""
    for name in ("home", "marks"):
        (tmp_path / name).mkdir()
    (tmp_path / "home" / "mine.py").write_text(USER_MODULE)
    (tmp_path / "home" / "levels.py").write_text("LEVEL = 2\n")
    monkeypatch.setenv("MARKS", str(tmp_path / "marks"))
    return tmp_path / "home"


def started(home, seed="*"):
    return [[int(part) for part in file.name.split("-")[1:]] for file in home.parent.glob(f"marks/started-{seed}-*")]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while True:
        found = condition()
        if found:
            return found
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def costs(folder):
    return [run["score"]["cost"] for run in read_results(folder / "results.json")]


def expected_costs(first_level):
    return pytest.approx([score(keep(first_level + seed), SUITE["one-year"]).cost for seed in range(3)])


@pytest.mark.slow
def test_after_a_kill_only_what_is_missing_is_done_and_settings_never_mix(home):
    (home.parent / "marks" / "hold-1").touch()
    with subprocess.Popen([*COMMAND, *BENCH, "--jobs", "1"], cwd=home) as process:
        ((_, run_process, _),) = wait_for(lambda: started(home, 1))
        process.kill()
    wait_for(lambda: gone(run_process))
    (home.parent / "marks" / "hold-1").unlink()
    assert "2 runs done, 1 already stored" in finalphase(*BENCH, cwd=home).stderr
    assert sorted(seed for seed, *_ in started(home)) == [0, 1, 1, 2]
    assert costs(home / "finalphase-bench") == expected_costs(2)

    (home / "levels.py").write_text("LEVEL = 3  # changed\n")
    assert "3 runs done, 0 already stored" in finalphase(*BENCH, cwd=home).stderr
    assert costs(home / "finalphase-bench") == expected_costs(3)


@pytest.mark.slow
def test_failed_runs_are_reported_and_the_rest_go_on(home):
    done = finalphase(*BENCH[:3], "--agent", "mine:fragile", "--seeds", 3, "--json", cwd=home, code=1)
    assert "seed 0 failed: RuntimeError: no luck" in done.stderr
    assert "seed 1 failed: its process died (exit code 9)" in done.stderr
    assert [run["seed"] for run in strict_json(done.stdout)] == [2]
    assert [run["seed"] for run in read_results(home / "finalphase-bench" / "results.json").failed] == [0, 1]


def test_a_damaged_result_is_done_again(tmp_path):
    runs = plan_runs({"a": Problem()}, ["final-order"], range(5))
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / f"{runs[0].key}.json").write_text('{"format": "finalphase-res')
    (result,) = run_benchmark(runs, tmp_path).results
    assert result["score"]["cost"] == pytest.approx(106.55359)
    assert result["versions"]["numpy"] == np.__version__


@pytest.mark.slow
def test_a_scheduler_that_cannot_be_reached_is_named(tmp_path, monkeypatch):
    with socket.socket() as deaf:  # bound, and never listening
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr("finalphase.benchmark.running.runner._CONNECT_SECONDS", 1)
        for address in ("tcp://127.0.0.1:port", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"):
            done = finalphase("bench", "--agent", "reference", "--scheduler", address, cwd=tmp_path, code=2)
            assert f"cannot reach a Dask scheduler at {address}" in done.stderr


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(home, tmp_path):
    arguments = [*BENCH, "--agent", "mine:from_file,ppo", "--steps", "17000", "--seeds", "1", "--data", "weights"]
    (home / "weights").mkdir()
    (home / "weights" / "level.txt").write_text("3")
    finalphase(*arguments, "--out", "local", cwd=home)
    for mark in (tmp_path / "marks").iterdir():
        mark.unlink()
    (tmp_path / "marks" / "hold-0").touch()
    elsewhere = tmp_path / "elsewhere"  # the cluster has no copy of the user's module
    elsewhere.mkdir()
    contact = elsewhere / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    processes = []

    def launch(command, folder):
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        launch([sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *shared], elsewhere)
        address = wait_for(lambda: contact.exists() and re.search(r"tcp://127[\d.:]+", contact.read_text()))[0]
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *shared]
        workers = [launch(worker, elsewhere).pid for _ in range(2)]
        client = launch([*COMMAND, *arguments, "--out", "remote", "--scheduler", address], home)
        ((_, _, victim),) = wait_for(lambda: started(home, 0))
        assert victim in workers
        os.kill(victim, signal.SIGKILL)
        wait_for(lambda: len(started(home, 0)) == 2)
        (tmp_path / "marks" / "hold-0").unlink()
        assert client.wait(200) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    local, remote = (
        [{**run, "cpu_seconds": 0} for run in read_results(home / name / "results.json")]
        for name in ("local", "remote")
    )
    assert len(local) == 3
    assert local == remote
    assert (home / "remote" / f"runs/{local[0]['key']}.log").read_text().startswith("mine:build on one-year")
    agent = f"runs/{local[-1]['key']}.npz"
    assert (home / "local" / agent).read_bytes() == (home / "remote" / agent).read_bytes()


@pytest.mark.slow
def test_names_from_a_table_stay_text_in_every_output(home):
    header = "name,demand_rate,lead_time,horizon,late_price,holding_cost,backorder_cost\n"
    (home / "parts.csv").write_text(header + "=SUM(A1),4,0.25,1,2,0.2,20\n<b>$\\x$[/i]../a,4,0.25,2,2,0.2,20\n")
    done = finalphase("bench", "--table", "parts.csv", "--agent", "mine:build", "--seeds", 1, "--out", "out", cwd=home)
    assert "<b>$\\x$[/i]../a" in done.stdout
    rows = list(csv.DictReader((home / "out" / "results.csv").read_text().splitlines()))
    assert rows[0]["problem"] == "'=SUM(A1)"
    assert float(rows[0]["reference_cost"]) == pytest.approx(9.13520101)
    page = (home / "out" / "report.html").read_text()
    assert "&lt;b&gt;$" in page
    assert "<b>$" not in page


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_the_processes_that_an_agent_started_end_with_the_benchmark(home, ending):
    (home.parent / "marks" / "hold-0").touch()
    command = [*COMMAND, *BENCH[:3], "--agent", "mine:with_helpers", "--seeds", "1"]
    with subprocess.Popen(
        command, cwd=home, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_for(lambda: started(home, 0))
        process.send_signal(ending)
    assert len(started(home)) == 3
    deadline = time.monotonic() + 20
    wait_for(lambda: all(gone(pid) for _, pid, _ in started(home)))
    assert time.monotonic() < deadline  # they would end by themselves much later


@pytest.mark.slow
def test_an_edit_during_the_benchmark_reaches_no_run(home):
    (home.parent / "marks" / "hold-0").touch()
    with subprocess.Popen([*COMMAND, *BENCH, "--jobs", "1"], cwd=home) as process:
        wait_for(lambda: started(home, 0))
        (home / "levels.py").write_text("LEVEL = 9\n")
        (home.parent / "marks" / "hold-0").unlink()
    assert (process.returncode, costs(home / "finalphase-bench")) == (0, expected_costs(2))


@pytest.mark.slow
def test_installed_packages_and_named_data_are_in_the_key_and_must_not_change(home, monkeypatch):
    package = home.parent / "site-packages" / "shelf_rule"
    (package / "deep").mkdir(parents=True)
    (package / "__init__.py").write_text("from finalphase.baselines import final_order as build")
    files = [package / "deep" / "weights.bin", home / "table.txt"]
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setenv("PYTHONPATH", str(package.parent), prepend=os.pathsep)
    monkeypatch.chdir(home)
    for file in files:
        file.write_text("1")

    def plan():
        return plan_runs({"a": SUITE["one-year"]}, ["shelf_rule:build"], [0], episodes=9, data=["table.txt"])

    for file in files:
        before = plan()
        file.write_text("2")
        assert plan()[0].key != before[0].key
        ((_, cause),) = run_benchmark(before, "out").failures
        assert f"{file.name} is not the file that was hashed" in cause
    assert len(run_benchmark(plan(), "out").results) == 1
