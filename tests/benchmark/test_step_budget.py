import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import finalphase, keep, strict_json
from stable_baselines3.common.vec_env import SubprocVecEnv

from finalphase import Problem, score
from finalphase.benchmark.running.make_env import BudgetError, EnvMaker, StepMeter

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
