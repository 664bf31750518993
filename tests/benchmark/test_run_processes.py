"""Runs in processes of their own: stopping, resuming, frozen code, and clusters."""

import csv
import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, finalphase, keep, strict_json

from finalphase.benchmark import plan_runs, plan_scorecard, read_results, run_benchmark
from finalphase.benchmark.running import cluster
from finalphase.benchmark.running.folders import RunFolders
from finalphase.benchmark.running.processes import _libraries_of
from finalphase.benchmark.running.worker import Job
from finalphase.envs import SUITE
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

def from_file(problem, seed, run_folder):
    (run_folder / "logs").mkdir()
    (run_folder / "logs" / "sent.txt").write_text(" ".join(sorted(map(str, pathlib.Path().rglob("*.*")))))
    return Keep(int(pathlib.Path("weights/level.txt").read_text()) + seed)

def waiting_for_file(problem, seed, run_folder):
    build(problem, seed)
    return from_file(problem, seed, run_folder)

def fragile(problem, seed):
    if seed == 0:
        raise RuntimeError("no luck")
    if seed == 1:
        os._exit(9)
    if seed == 2:
        breakpoint()
    if seed == 3:
        sys.exit("no --config was given")
    return Keep(LEVEL)
"""
MANY_WAYS = """
import importlib.util, os, pathlib, runpy, sys
sys.path.insert(0, "src")
import in_src

def learn(make_env, steps, seed, run_folder):
    print("training with \\u03bb = 0.9", os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
    import on_path
    importlib.import_module("by" + "_name")
    spec = importlib.util.spec_from_file_location("anything", "../elsewhere/by_file.py")
    spec.loader.exec_module(importlib.util.module_from_spec(spec))
    runpy.run_path("by_runpy.py")
    pathlib.Path("settings.yaml").read_text()
    pathlib.Path(".cache/fonts").read_text()
    try:
        open("optional.yaml")
    except FileNotFoundError:
        pass
    for folder in (pathlib.Path(), run_folder):
        (folder / "generated.py").write_text(f"SEED = {seed}")
        runpy.run_path(str(folder / "generated.py"))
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
SCRIPT = """
import random, sys
import config
from finalphase.benchmark import plan_scorecard, run_benchmark

def learn(make_env, steps, seed):
    assert config.LAYER["weights"] is config.OPTIMISER["weights"] and config.is_default(config.DEFAULT)
    parts = config.PARTS + config.LAYER["weights"][0] + config.bonus() + int(sys.argv[1]) + random.randrange(3)
    return lambda seen: parts + 1

config.PARTS = 1
config.LAYER["weights"][0] = 2
config.bonus = lambda: 3
for jobs in (None, 2):
    runs = plan_scorecard([learn], ["hidden-orders"], 2, steps=9, episodes=2)
    print(*(result["first_order"] for result in run_benchmark(runs, "out", jobs=jobs).results))
"""
CONFIG = """
import threading
PARTS = 0
LAYER = {"weights": [0]}
OPTIMISER = dict(LAYER)
LOCK = threading.Lock()
DEFAULT = None

def bonus():
    return 0

def is_default(value, default=DEFAULT):
    return value is default
"""
SHARING = """
import os, pathlib, time
from finalphase import Problem
from finalphase.baselines import final_order

def learn(make_env, steps, seed, run_folder, where):
    file = run_folder / "best.txt" if where == "own" else pathlib.Path(f"best-{where}.txt")
    if where == "unseen":
        os.system(f"echo {seed} > {file}")  # as compiled code writes
    else:
        file.write_text(str(seed))
    with open("all.log", "a") as log:
        print(seed, file=log)
    marks = pathlib.Path(os.environ["MARKS"])
    (marks / f"{where}-{seed}").touch()
    while len(list(marks.glob(f"{where}-*"))) < 2:
        time.sleep(0.02)
    time.sleep(seed)  # so that the first run is stored before the second reads
    file.read_text()
    return final_order(Problem(horizon=1))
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
def test_after_a_kill_only_what_is_missing_is_done(home):
    (home.parent / "marks" / "hold-1").touch()
    with subprocess.Popen([*COMMAND, *BENCH, "--jobs", "1"], cwd=home) as process:
        ((_, run_process, _),) = wait_for(lambda: started(home, 1))
        process.kill()
    wait_for(lambda: gone(run_process))
    (home.parent / "marks" / "hold-1").unlink()
    assert "2 runs done, 1 already stored" in finalphase(*BENCH, "--resume", cwd=home).stderr
    assert sorted(seed for seed, *_ in started(home)) == [0, 1, 1, 2]
    assert costs(home / "finalphase-bench") == expected_costs(2)


@pytest.mark.slow
def test_failed_runs_are_reported_and_the_rest_go_on(home):
    done = finalphase(*BENCH[:3], "--agent", "mine:fragile", "--seeds", 5, "--json", cwd=home, code=1)
    assert "seed 0 failed: RuntimeError: no luck" in done.stderr
    assert "seed 1 failed: its process died (exit code 9)" in done.stderr
    assert "seed 2 failed: it met a breakpoint, but has no terminal: add --debug" in done.stderr
    assert "seed 3 failed: SystemExit: no --config was given" in done.stderr
    assert [run["seed"] for run in strict_json(done.stdout)] == [4]
    assert [run["seed"] for run in read_results(home / "finalphase-bench").failed] == [0, 1, 2, 3]


def test_resume_is_refused_once_a_file_that_a_run_read_has_changed(tmp_path, monkeypatch):
    for path in (*LOADED.values(), "second/on_path.py", "home/plots.py", "home/.cache/fonts"):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"ACTION = 4  # {path}")
    (tmp_path / "home/many_ways.py").write_text(MANY_WAYS)
    monkeypatch.chdir(tmp_path / "home")
    monkeypatch.syspath_prepend(tmp_path / "first")
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)

    def resumed():
        return run_benchmark(plan_scorecard(["many_ways:learn"], ["short"], 1, steps=9, episodes=9), "out", resume=True)

    (first,) = resumed().results
    assert "training with λ = 0.9 false" in Path(first["folder"], "output.log").read_text("utf-8")
    assert set(first["code"]["files"]) == {*LOADED, "optional.yaml"}
    assert first["versions"]["psutil"] == psutil.__version__
    Path("plots.py").write_text("edited")
    assert resumed().results == [first]

    for name, path in LOADED.items():
        text = (tmp_path / path).read_text()
        (tmp_path / path).write_text(text + "\n")
        with pytest.raises(ValueError, match=f"since {name} changed"):
            resumed()
        (tmp_path / path).write_text(text)
    Path("optional.yaml").touch()
    with pytest.raises(ValueError, match=r"since optional\.yaml changed"):
        resumed()
    monkeypatch.syspath_prepend(tmp_path / "second")
    with pytest.raises(ValueError, match=r"since on_path\.py changed"):
        resumed()


@pytest.mark.slow
def test_a_scripts_function_gets_its_arguments_its_settings_and_one_gap_by_both_routes(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "script.py").write_text(SCRIPT)
    (tmp_path / "code" / "config.py").write_text(CONFIG)
    done = subprocess.run([sys.executable, "code/script.py", "4"], cwd=tmp_path, capture_output=True, text=True)
    expected = [str(1 + 2 + 3 + 4 + random.Random(seed).randrange(3)) for seed in (0, 1)]
    assert done.stdout.split() == expected * 2, done.stderr


@pytest.mark.slow
def test_runs_side_by_side_fail_if_they_read_back_a_file_that_both_wrote(home, monkeypatch):
    monkeypatch.chdir(home)
    Path("sharing.py").write_text(SHARING)
    sweep = {"where": ["own", "shared", "unseen"]}
    runs = plan_scorecard(["sharing:learn"], ["hidden-orders"], 2, steps=9, episodes=2, sweep=sweep)
    outcome = run_benchmark(runs, "out", jobs=2)
    assert [run.options["where"] for run, _ in outcome.failures] == ["shared", "shared", "unseen", "unseen"]
    for run, cause in outcome.failures:
        assert f"best-{run.options['where']}.txt" in cause
        assert "run_folder" in cause
    assert len(RunFolders("out", runs, resume=True).kept) == 2


@pytest.mark.parametrize(
    ("head", "preloaded"),
    [
        ('"""Mine."""\nimport os\nfrom torch import nn\nimport levels\nimport jax', ("torch",)),
        ("import os\nos.environ['TORCH_LOGS'] = 'all'\nimport torch", ()),
    ],
)
def test_a_library_is_preloaded_only_if_none_of_the_users_code_comes_first(home, monkeypatch, head, preloaded):
    def libraries():
        return _libraries_of(Job(*plan_scorecard(["first:learn"], ["short"], 1), home, home))

    monkeypatch.chdir(home)
    Path("first.py").write_text(head)
    assert libraries() == preloaded
    Path("torch.py").touch()
    assert libraries() == ()


def test_the_smallest_files_of_a_run_come_back_from_a_cluster_up_to_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "MAX_RETURNED_BYTES", 5)
    files = {"a": b"1234", "logs/b": b"12", "c": b"123"}
    cluster._write_files(tmp_path, files)
    assert cluster._smallest_files(tmp_path) == ({"logs/b": b"12", "c": b"123"}, ["a"])


@pytest.mark.slow
def test_a_scheduler_that_cannot_be_reached_is_named(tmp_path, monkeypatch):
    with socket.socket() as deaf:  # bound, and never listening
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr("finalphase.benchmark.running.cluster._CONNECT_SECONDS", 1)
        for address in ("tcp://127.0.0.1:port", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"):
            done = finalphase("bench", "--agent", "reference", "--scheduler", address, cwd=tmp_path, code=2)
            assert f"cannot reach a Dask scheduler at {address}" in done.stderr


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(home, tmp_path):
    arguments = [*BENCH, "--agent", "mine:from_file,ppo-alone", "--steps", "17000", "--seeds", "1", "--data", "weights"]
    (home / "weights").mkdir()
    (home / "weights" / "level.txt").write_text("3")
    (home / ".env").write_text("a secret")
    (home / "private.csv").write_text("another")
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
        ((_, _, server),) = wait_for(lambda: started(home, 0))
        victim = psutil.Process(server).ppid()
        assert victim in workers
        os.kill(victim, signal.SIGKILL)
        wait_for(lambda: len(started(home, 0)) == 2)
        (tmp_path / "marks" / "hold-0").unlink()
        assert client.wait(200) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    local, remote = (read_results(home / name) for name in ("local", "remote"))
    assert len(local) == 3
    assert [{**run, "cpu_seconds": 0, "folder": ""} for run in local] == [
        {**run, "cpu_seconds": 0, "folder": ""} for run in remote
    ]
    assert Path(remote[0]["folder"], "output.log").read_text().startswith("mine:build on one-year")
    sent = Path(remote[1]["folder"], "logs", "sent.txt").read_text().split()
    assert [name for name in sent if not name.endswith(".py")] == ["weights/level.txt"]
    assert Path(local[2]["folder"], "agent.npz").read_bytes() == Path(remote[2]["folder"], "agent.npz").read_bytes()


@pytest.mark.slow
def test_names_from_a_table_stay_text_in_every_output(home):
    header = "name,demand_rate,lead_time,horizon,initial_price,late_price,holding_cost,backorder_cost\n"
    (home / "parts.csv").write_text(header + "=SUM(A1),4,0.25,1,1,2,0.2,20\n<b>$\\x$[/i]../a,4,0.25,2,1,2,0.2,20\n")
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


def test_a_run_fails_if_its_named_data_changes_and_runs_that_read_two_versions_share_no_card(home, monkeypatch):
    monkeypatch.chdir(home)
    Path("weights").mkdir()
    Path("weights/level.txt").write_text("1")
    problems = {"a": SUITE["one-year"]}
    runs = plan_runs(problems, [lambda problem: keep(1)], [0], episodes=2, data=["weights"])
    Path("weights/level.txt").write_text("2")
    ((_, cause),) = run_benchmark(runs, "out").failures
    assert "weights/level.txt has changed" in cause

    def edit_during_the_second(status):
        if started(home, 1):
            Path("weights/level.txt").write_text("3")
            Path(os.environ["MARKS"], "hold-1").unlink(missing_ok=True)

    Path(os.environ["MARKS"], "hold-1").touch()
    runs = plan_runs(problems, ["mine:waiting_for_file"], [0, 1], episodes=2)
    with pytest.raises(ValueError, match=r"two versions of weights/level\.txt"):
        run_benchmark(runs, "out", jobs=1, status=edit_during_the_second)
