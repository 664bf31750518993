"""finalphase.scorecard and the command of that name, with a process for each run."""

import subprocess
import sys
import threading
import time

import pytest
from bench_helpers import MINE, made_up, words_of
from helpers import finalphase as command
from helpers import keep, strict_json

import finalphase
from finalphase.benchmark import plan_scorecard, read_results
from finalphase.benchmark.front_door import run_with_progress
from finalphase.benchmark.running.progress import Tally
from finalphase.benchmark.running.store import RunStore, write_results

LEARNERS = """
import gymnasium as gym

def play(env, steps):
    env.reset(seed=0)
    for _ in range(steps):
        if env.step(4)[2]:
            env.reset()

def plain(make_env, steps, seed, level=4):
    env = make_env()
    if not isinstance(env.action_space, gym.spaces.Discrete):
        raise NotImplementedError("it needs a Discrete action space")
    play(env, 300)
    return lambda seen: level + 0 * seen[..., 0]

def through_the_spec(make_env, steps, seed, level):
    play(gym.make(make_env().spec), steps + 4_097)
    return lambda seen: 4
"""
SCRIPT = """
import finalphase
from own_level import LEVEL

def learn(make_env, steps, seed):
    import own_level
    env = make_env()
    env.reset()
    for _ in range(200):
        if env.step(own_level.LEVEL)[2]:
            env.reset()
    return lambda seen: 0

print(finalphase.scorecard(learn, tasks="short", quick=True, practice=True, episodes=50))
"""


def test_a_function_gives_a_card_with_its_failed_seed_and_logs(tmp_path, capsys):
    def learn(make_env, steps, seed, level):
        print("training with", level)
        env = make_env()
        env.reset()
        env.step(1)
        if seed == 1:
            raise FloatingPointError("the loss diverged")
        return lambda seen: level + 1 + 0 * seen[..., 0]

    card = finalphase.scorecard(learn, tasks=["hidden-orders"], seeds=2, steps=50, options={"level": 3}, out=tmp_path)
    exact = pytest.approx(finalphase.score(keep(3, until=0), finalphase.Problem(horizon=1)).gap)
    assert card.rows()[0] == {
        "task": "hidden-orders",
        "dial": None,
        "setting": None,
        "learner": "learn (level=3)",
        "median": exact,
        "low": exact,
        "high": exact,
        "seeds": 1,
        "failed": 1,
        "coverage": 0,
        "seeds_beating_yardstick": 0,
    }
    assert card._repr_png_().startswith(b"\x89PNG")
    assert (tmp_path / "card.tex").read_text() == card.latex()
    told = capsys.readouterr().err
    assert "0 of 2 runs, 0 of 100 steps" in told
    assert "learn (level=3) on hidden-orders, seed 1 failed: FloatingPointError: the loss diverged" in told
    assert told.index("seed 1 failed") < told.index("2 of 2 runs (1 failed)")
    logs = sorted(file.read_text() for file in tmp_path.glob("runs/*.log"))
    assert ["training with 3" in log for log in logs] == [True, True]
    assert ["Traceback" in log for log in logs] == [False, True]


def test_a_call_that_cannot_work_is_refused_before_any_run(tmp_path):
    with pytest.raises(ValueError, match="unexpected keyword argument 'rte'"):
        finalphase.scorecard(lambda make_env, steps, seed, rate=1: None, options={"rte": 2}, out=tmp_path)
    with pytest.raises(ValueError, match="missing a required argument: 'rate'"):
        finalphase.scorecard(lambda make_env, steps, seed, checkpoint, rate: None, out=tmp_path)
    for arguments, cause in (
        (["stock-pop"], "did you mean 'stock-ppo'"),
        (["stock-ppo", "--task", "shrot"], "did you mean 'short'"),
        (["stock-ppo", "--set", "rate"], "name=value"),
        (["nowhere:learn"], "cannot import"),
        (["stock-ppo", "--label", "Ours"], "learner=text"),
        (["stock-ppo", "--label", "stock-pop=Ours"], "did you mean 'stock-ppo'"),
        (["stock-ppo", "--baselines", "sac", "--steps", "500"], "published for a budget of"),
    ):
        assert cause in command("scorecard", *arguments, cwd=tmp_path, code=2).stderr
    assert "leave those out" in command("bench", "--task", "short", "--reward", "expected", cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())


def test_the_time_left_follows_from_the_steps_taken(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("finalphase.benchmark.running.progress.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    first, second = plan_scorecard(["ppo"], ["short"], 2)
    tally = Tally([first, second], already_stored=3)
    assert "not known yet" in str(tally.status())
    now[0] = 30  # of starting up
    tally.note_steps(first, 250_000)
    assert "not known yet" in str(tally.status())
    now[0] = 60
    tally.note_steps(first, 500_000)  # a quarter more of the training, which is 0.8 of one of two runs
    assert str(tally.status()) == "3 of 5 runs, 500,000 of 2,000,000 steps, 60 s so far, about 4 min left"
    tally.note_end(first, 1_003_520)
    assert str(tally.status()) == "4 of 5 runs, 1,003,520 of 2,003,520 steps, 60 s so far, about 60 s left"


def test_a_run_that_ends_without_a_step_does_not_shorten_the_time_left(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("finalphase.benchmark.running.progress.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    runs = plan_scorecard(["ppo"], ["short"], 3)
    tally = Tally(runs, already_stored=0)
    now[0] = 2
    tally.note_end(runs[0], 0)
    assert tally.status().seconds_left is None
    now[0] = 600
    tally.note_end(runs[1], 1_000_000)
    assert tally.status().seconds_left == 600


def test_a_call_says_when_it_replaces_a_report_of_other_runs(tmp_path, capsys):
    results = made_up("short", [0.1, 0.2, 0.3])
    runs = plan_scorecard([MINE], ["short"], 3)
    write_results(tmp_path / "results.json", results)
    for run, result in zip(runs, results, strict=True):
        write_results(RunStore(tmp_path).file(run, ".json"), [result])
    run_with_progress(runs, tmp_path, 1, None)
    assert "replaced" not in capsys.readouterr().err
    run_with_progress(runs[:1], tmp_path, 1, None)
    assert "2 of its runs are not in the new one" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_ends_with_its_cause_though_it_leaves_a_thread_running(tmp_path, monkeypatch):
    def learn(make_env, steps, seed):
        threading.Thread(target=time.sleep, args=(600,)).start()
        sys.exit("no --config was given")

    monkeypatch.setattr("finalphase.benchmark.running.worker._EXIT_SECONDS", 0.2)
    started = time.monotonic()
    outcome = run_with_progress(plan_scorecard([learn], ["short"], 1), tmp_path, 1, None)
    assert time.monotonic() - started < 300
    assert [cause for _, cause in outcome.failures] == ["SystemExit: no --config was given"]


@pytest.mark.slow
def test_the_command_cards_learners_beside_the_published_baselines(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["scorecard", "mine:plain", "--task", "short,kits", "--seeds", 1, "--episodes", 50, "--set", "level=5"]
    printed = command(*arguments, cwd=tmp_path).stdout
    for words in ("mine:plain (level=5)", "ppo (modified)", "cannot take its spaces"):
        assert words in printed
    assert "published baseline" in words_of(tmp_path / "finalphase-card" / "report.html")
    again = command(*arguments, "--json", cwd=tmp_path)
    assert "0 runs done, 2 already stored" in again.stderr
    short, kits = read_results(tmp_path / "finalphase-card" / "results.json")
    assert strict_json(again.stdout)[0]["median"] == short["score"]["gap"]
    assert (short["steps"], kits["score"]) == (300, None)


@pytest.mark.slow
def test_an_environment_from_the_spec_counts_too_and_a_card_of_failures_is_written(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["mine:through_the_spec", "--task", "short", "--seeds", 1, "--steps", 400, "--set", "level=1"]
    done = command("scorecard", *arguments, cwd=tmp_path, code=1)
    assert "passed its budget of 400 steps" in done.stderr
    assert "1 of 1 failed" in done.stdout
    assert "1 of 1 failed" in words_of(tmp_path / "finalphase-card" / "report.html")


@pytest.mark.slow
def test_a_script_in_another_folder_is_run_once_and_warned(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "script.py").write_text(SCRIPT)
    (tmp_path / "code" / "own_level.py").write_text("LEVEL = 5")
    for count in ("1 runs done, 0 already stored", "0 runs done, 1 already stored"):
        done = subprocess.run([sys.executable, "code/script.py"], cwd=tmp_path, capture_output=True, text=True)
        assert count in done.stderr
        assert "UserWarning: learn on short, seed 0: the returned agent's gap" in done.stderr
        assert "practice problems" in done.stdout
        assert "modified" not in done.stdout


@pytest.mark.slow
def test_flags_fix_the_modes_of_any_problem(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["--track", "model-free", "--horizon", 1, "--observation", "count", "--reward", "expected", "--json"]
    done = command("bench", *arguments, "--agent", "mine:plain", "--seeds", 1, "--episodes", 50, cwd=tmp_path)
    (run,) = strict_json(done.stdout)
    assert (run["settings"]["observation"], run["settings"]["reward"]) == ("count", "expected")
    assert "demands so far" in run["score"]["note"]
    assert (tmp_path / "finalphase-bench" / "model-free" / "report.html").exists()
