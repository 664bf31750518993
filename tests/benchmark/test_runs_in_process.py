"""A function runs in the caller's process: it sees what the script has set, and leaves nothing behind."""

import gc
import os
import random
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from bench_helpers import play
from helpers import finalphase as command
from helpers import keep

from finalphase import branch
from finalphase.benchmark import plan_scorecard, run_benchmark
from finalphase.envs.core.journal import Journal

CALLS = []


def run(learners, out, seeds=1, options=None, **keywords):
    runs = plan_scorecard(learners, ["hidden-orders"], seeds, steps=100, episodes=2, options=options)
    return run_benchmark(runs, out, **keywords)


def first_orders(outcome):
    assert not outcome.failures
    return [result["first_order"] for result in outcome.results]


def test_no_seed_goes_on_from_another(tmp_path):
    held = []

    def learn(make_env, steps, seed, layers):
        for grown in (CALLS, held, layers):
            grown.append(seed)
        return keep(len(CALLS) + len(held) + len(layers))

    outcome = run([learn], tmp_path, seeds=2, options={"layers": []})
    assert first_orders(outcome) == [3, 3]
    assert CALLS == held == outcome.results[0]["settings"]["options"]["layers"] == []


def test_distinct_callables_are_distinct_learners(tmp_path):
    def learn(make_env, steps, seed, parts):
        return keep(parts)

    two, three = partial(learn, parts=2), partial(learn, parts=3)
    outcome = run([two, three, two], tmp_path)
    assert first_orders(outcome) == [2, 3]
    assert [result["agent"] for result in outcome.results] == ["__main__:learn", "__main__:learn #2"]
    with pytest.raises(ValueError, match="two different functions"):
        run_benchmark(plan_scorecard([two]) + plan_scorecard([three]), tmp_path)


def test_a_run_sees_the_scripts_settings_has_one_thread_and_leaves_no_setting_behind(tmp_path):
    def learn(make_env, steps, seed):
        assert (torch.get_default_dtype(), torch.get_num_threads()) == (torch.float64, 1)
        torch.set_default_dtype(torch.float32)
        os.environ["SET_BY_A_RUN"] = "1"
        os.chdir(tmp_path)
        np.seterr(under="warn")
        warnings.simplefilter("ignore")
        return keep(random.randrange(9))

    def settings():
        generators = random.getstate(), torch.get_rng_state().tolist()
        of_torch = torch.get_default_dtype(), torch.get_num_threads()
        return generators, of_torch, dict(os.environ), os.getcwd(), np.geterr(), warnings.filters[:], sys.stdout

    threads = torch.get_num_threads()
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(2)
    try:
        before = settings()
        assert first_orders(run([learn], tmp_path, seeds=2)) == [random.Random(seed).randrange(9) for seed in (0, 1)]
        assert settings() == before
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_num_threads(threads)


def test_an_environment_from_before_counts_in_each_run_and_is_free_afterwards(tmp_path):
    class Shared:
        env = gym.make("FinalPhase-v0", horizon=1)

    def learn(make_env, steps, seed):
        Shared.kept = getattr(Shared, "kept", None) or make_env()
        play(Shared.env, 30)
        play(Shared.kept, 5_000 if seed == 2 else 5)
        return keep(3)

    def journals():
        return sum(type(found) is Journal for found in gc.get_objects())

    gc.collect()
    before = journals()
    outcome = run([learn], tmp_path, seeds=3)
    assert [result["steps"] for result in outcome.results] == [35, 35]
    assert "also in one that only evaluates" in outcome.failures[0][1]
    play(Shared.kept, 5_000)
    branch(Shared.env, [0])
    assert journals() == before


def test_runs_of_several_threads_take_turns(tmp_path):
    def learn(make_env, steps, seed):
        play(gym.make("FinalPhase-v0", horizon=1), 1_000 + seed)
        return keep(3)

    with ThreadPoolExecutor(2) as threads:
        outcomes = threads.map(lambda seed: run([learn], tmp_path, seeds=[seed]), (0, 1))
    assert [outcome.results[0]["steps"] for outcome in outcomes] == [1_000, 1_001]


def test_debug_runs_a_name_here_and_lets_its_exception_through(tmp_path, monkeypatch):
    stops = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(sys.argv[1:]))
    (tmp_path / "to_debug.py").write_text("def learn(make_env, steps, seed):\n    breakpoint()\n    int('x')\n")
    with pytest.raises(ValueError, match="invalid literal"):
        command("scorecard", "to_debug:learn", "--task", "short", "--debug", cwd=tmp_path)
    assert stops == [[]]
    assert "leave out --jobs" in command("scorecard", "ppo", "--debug", "--jobs", 2, cwd=tmp_path, code=2).stderr


def test_a_module_that_a_run_imports_starts_anew_for_the_next(tmp_path, monkeypatch):
    (tmp_path / "late_package").mkdir()
    (tmp_path / "late_package" / "counting.py").write_text("CALLS = []")
    monkeypatch.syspath_prepend(tmp_path)

    def learn(make_env, steps, seed):
        from late_package import counting

        counting.CALLS.append(seed)
        return keep(len(counting.CALLS))

    assert first_orders(run([learn], tmp_path, seeds=2)) == [1, 1]


def test_debug_sees_an_edit_between_two_calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for level in (3, 10):
        Path("edited.py").write_text(f"from helpers import keep\nlearn = lambda make_env, steps, seed: keep({level})")
        assert first_orders(run(["edited:learn"], "out", debug=True)) == [level]
