"""The model-free track, its baselines, and the examples for other stacks."""

import copy
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT, finalphase, keep, strict_json
from stable_baselines3.common.vec_env import SubprocVecEnv

from finalphase import KitProblem, Problem, ProblemRange, score
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free.bell import Bell
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark import plan_runs
from finalphase.benchmark.measure import measure
from finalphase.benchmark.model_free import BudgetError, EnvMaker, StepMeter

ONE_YEAR = Problem(horizon=1)
LEARNERS_FILE = """
def play(env, steps):
    env.reset()
    for _ in range(steps):
        if env.step(3)[2]:
            env.reset()

def thrifty(make_env, steps, seed, checkpoint):
    play(make_env(), 40)
    assert checkpoint(lambda seen: 0 * seen[..., 0]) is None
    play(make_env(), steps - 40)
    return lambda seen: 3 * (seen[..., 1] < 1), make_env(action="quantity")

def sly(make_env, steps, seed):
    try:
        play(make_env(), steps + 1)
    except RuntimeError:
        pass
    return lambda seen: 3
"""


def test_every_step_of_every_kind_of_environment_counts(tmp_path):
    meter = StepMeter(tmp_path, 100)
    make_env = EnvMaker(ONE_YEAR, meter, 0)
    single, vector, vec_env = make_env(), make_env(num_envs=4), make_env(num_envs=8, vector="sb3")
    apart = SubprocVecEnv([make_env] * 2, start_method="fork")
    assert isinstance(single, gym.Env) and isinstance(vector, gym.vector.VectorEnv)
    for env, action in ((single, 1), (vector, [1] * 4), (vec_env, np.ones(8)), (apart, [1, 1])):
        env.reset()
        stepped = env.step(action)
    assert stepped[3][0]["time"] != stepped[3][1]["time"]
    copy.deepcopy(vector).step([1] * 4)
    score(lambda seen: 4, gym.Wrapper(single), episodes=50)
    assert meter.used() == 1 + 4 + 8 + 2 + 4
    apart.close()
    with pytest.raises(BudgetError, match="budget of 100 steps"):
        for _ in range(30):
            vector.step([1] * 4)
    for options, cause in (({"reward": "expected"}, "realized rewards only"), ({"horizon": 2}, "'horizon'")):
        with pytest.raises(ValueError, match=cause):
            make_env(**options)


def test_the_track_scores_checkpoints_and_fails_a_run_past_its_budget(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS_FILE)
    arguments = ["--problem", "one-year", "--agent", "mine:thrifty,mine:sly", "--seeds", 1, "--steps", 100, "--json"]
    done = finalphase("bench", "--track", "model-free", *arguments, cwd=tmp_path, code=1)
    assert "mine:sly on one-year, seed 0 failed: BudgetError: the learner passed its budget of 100 steps" in done.stderr
    (run,) = strict_json(done.stdout)
    rule = keep(0)
    rule.order = lambda remaining, position, initial: 3 * (position < 1)
    assert (run["track"], run["steps"], run["score"]["gap"]) == (
        "model-free",
        100,
        pytest.approx(score(rule, ONE_YEAR).gap),
    )
    assert run["curve"] == [[40, pytest.approx(40 / 9.1352 - 1, rel=0.15)], [100, run["score"]["gap"]]]
    assert (tmp_path / "finalphase-bench" / "model-free" / "report.html").exists()


@pytest.mark.parametrize("name", LEARNERS)
def test_each_baseline_keeps_its_budget_and_learns(name, tmp_path, monkeypatch):
    monkeypatch.setitem(LEARNERS, name, replace(LEARNERS[name], copies=16))  # more updates from few steps
    (run,) = plan_runs({"a": ONE_YEAR}, [name], [0], steps=10_000, episodes=200, track="model-free")
    result = measure(run, tmp_path)
    assert 9_500 < result["steps"] <= 10_000
    assert result["score"]["gap"] < min(1, result["curve"][0][1])


@pytest.mark.parametrize("problem", [KitProblem(horizon=1), ProblemRange(demand_rate=(1, 5))])
def test_ppo_runs_on_every_model_and_a_seed_repeats(problem):
    agents = [learn_model_free("ppo", env_maker(problem), 4_096, seed)[0] for seed in (0, 0, 1)]
    first, again, other = (agent.model.policy.parameters_to_vector().tolist() for agent in agents)
    assert first == again != other


@pytest.mark.parametrize("space", [gym.spaces.Discrete(9), gym.spaces.MultiDiscrete([7, 2, 3])])
def test_a_bell_samples_each_action_as_often_as_it_says(space):
    torch.manual_seed(0)
    sizes = np.atleast_1d(getattr(space, "nvec", getattr(space, "n", None)))
    every = torch.tensor(list(np.ndindex(*sizes))).reshape(-1, *space.shape)
    bell, outputs = Bell(space, gain=0.5, width=0.3), torch.randn(1, 2 * len(sizes))
    outputs[0, len(sizes)] = 4  # the first entry's gate is then open about a quarter of the time
    chances = bell.proba_distribution(outputs.expand(len(every), -1)).log_prob(every).exp().numpy()
    drawn = bell.proba_distribution(outputs.expand(100_000, -1)).sample().reshape(100_000, -1).numpy()
    counts = np.bincount(np.ravel_multi_index(drawn.T, sizes), minlength=len(every))
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert counts / 100_000 == pytest.approx(chances, abs=0.005)


def test_a_narrow_bell_reaches_every_action_and_no_other():
    bell, shifts = Bell(gym.spaces.Discrete(50), gain=1, width=0.03), torch.linspace(-300, 300, 60_001)
    actions = bell.proba_distribution(torch.stack([shifts, 0 * shifts], dim=1)).mode()
    assert actions.unique().tolist() == list(range(50))
    assert bell.log_prob(actions.flip(0)).isfinite().all()


def run_example(tmp_path, name, *arguments):
    shutil.copy(ROOT / "examples" / name, tmp_path)
    variables = {**os.environ, "MINARI_DATASETS_PATH": str(tmp_path / "datasets")}
    printed = subprocess.check_output([sys.executable, name, *arguments], cwd=tmp_path, env=variables, text=True)
    return printed, float(re.search(r"gap ([\d.]+)%>\n$", printed)[1])


def test_the_plain_torch_example_learns_alone_and_on_the_track(tmp_path):
    assert run_example(tmp_path, "plain_ppo.py", "--problem", "one-year", "--steps", "45000")[1] < 30
    arguments = ["--agent", "plain_ppo:learn", "--problem", "one-year", "--seeds", 1, "--steps", 9_000, "--json"]
    (run,) = strict_json(finalphase("bench", "--track", "model-free", *arguments, cwd=tmp_path).stdout)
    assert [steps for steps, _ in run["curve"]] == [4_096, 8_192, 8_192]


def test_the_offline_example_has_true_reference_scores(tmp_path):
    printed, gap = run_example(tmp_path, "offline_dataset.py", "--episodes", "20")
    normalised = float(re.search(r"learner's normalised score (-?[\d.]+)", printed)[1])
    assert normalised == pytest.approx(1 - gap / 39.1, abs=0.011)  # base stock is 39.1% off
    assert "optimal episodes start at a true value of -15.118 and have a regret of 0.000" in printed
