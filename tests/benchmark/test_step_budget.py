"""The make_env of a run and of env_maker, and the meter that counts their steps."""

import copy
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from bench_helpers import measured, play
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv

from finalphase import Problem, branch, score
from finalphase.agents.make_env import env_maker
from finalphase.benchmark.running.metering import BudgetError, MeteredMakeEnv, StepMeter

ONE_YEAR = Problem(horizon=1)


def test_every_step_of_every_kind_of_environment_counts(tmp_path):
    meter = StepMeter(tmp_path, 100)
    make_env = MeteredMakeEnv(ONE_YEAR, meter, 0)
    single = make_env()
    vector = make_env(num_envs=4)
    apart = SubprocVecEnv([make_env] * 2, start_method="fork")
    for env, action in ((single, 1), (vector, [1] * 4), (make_env(8, "sb3"), np.ones(8)), (apart, [1, 1])):
        env.reset()
        stepped = env.step(action)
    assert stepped[3][0]["time"] != stepped[3][1]["time"]
    copy.deepcopy(vector).step([1] * 4)
    score(lambda seen: 4, gym.Wrapper(single), episodes=50)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda env: play(env, 30), [make_env(), make_env()]))
    assert meter.used() == 1 + 4 + 8 + 2 + 4 + 60
    apart.close()


@pytest.mark.parametrize(("budget", "limit"), [(1_000, 5_096), (81_920, 86_016), (200_000, 210_000)])
def test_a_learner_may_pass_its_budget_by_a_twentieth_or_4096_steps_and_by_no_more(tmp_path, budget, limit):
    make_env = MeteredMakeEnv(ONE_YEAR, StepMeter(tmp_path, budget), 0)
    vector = make_env(num_envs=limit // 8)
    vector.reset()
    for _ in range(8):
        vector.step(np.ones(limit // 8, int))
    with pytest.raises(BudgetError, match=rf"budget of {budget:,} steps.*steps // rollout \* rollout"):
        play(make_env(), 1)


def test_the_steps_that_were_really_used_are_reported():
    def learn(make_env, steps, seed):
        play(make_env(), steps + 50)
        return lambda seen: 4

    assert measured(learn, steps=100)["steps"] == 150


def test_a_learner_that_catches_the_error_still_fails():
    def sly(make_env, steps, seed):
        vector = make_env(num_envs=5_000)
        vector.reset()
        try:
            vector.step(np.ones(5_000, int))
        except RuntimeError:
            return lambda seen: 3

    def peeking(make_env, steps, seed):
        try:
            make_env(observation="full")
        except ValueError:
            return lambda seen: 3

    def planning(make_env, steps, seed):
        env = make_env()
        env.reset()
        try:
            branch(env, [0])
        except ValueError:
            return lambda seen: 3

    with pytest.raises(ValueError, match="no simulator to plan with"):
        measured(planning)
    with pytest.raises(BudgetError, match="budget of 100 steps"):
        measured(sly, steps=100)
    with pytest.raises(ValueError, match="pipeline observations only"):
        measured(peeking)


def test_subprocesses_from_before_a_run_may_not_be_stepped_in_it(tmp_path):
    older = SubprocVecEnv([env_maker(ONE_YEAR)], start_method="fork")
    older.reset()
    with StepMeter(tmp_path, 100).installed(), pytest.raises(ValueError, match="from before its run"):
        older.step([1])
    older.step([1])
    older.close()


def test_env_maker_gives_what_a_run_gives(tmp_path):
    in_a_run = MeteredMakeEnv(ONE_YEAR, StepMeter(tmp_path, 100, {"observation": "pipeline"}), 3)
    outside = env_maker(ONE_YEAR, observation="pipeline", seed=3)
    calls = [
        ({}, gym.Env, 2),
        ({"action": "quantity"}, gym.Env, 2),
        ({"num_envs": 2}, gym.vector.VectorEnv, [2, 2]),
        ({"num_envs": 2, "vector": "sb3", "step_infos": False}, VecEnv, np.array([2, 2])),
    ]
    for options, kind, action in calls:
        seen = []
        for env in (in_a_run(**options), outside(**options)):
            assert isinstance(env, kind)
            env.reset()
            seen.append(env.step(action)[0])
        assert seen[0].shape[-1] == 13
        assert np.array_equal(*seen)
    refusals = [
        ({"reward": "expected"}, "realized rewards only"),
        ({"observation": "full"}, "pipeline observations only"),
        ({"horizon": 2}, "'horizon'"),
        ({"vector": "torch"}, "gymnasium, sb3, jax"),
        ({"vector": "jax", "num_envs": 2}, "jax.vmap"),
    ]
    for options, cause in refusals:
        for make_env in (in_a_run, outside):
            with pytest.raises(ValueError, match=cause):
                make_env(**options)


def test_unseeded_subprocesses_differ_from_each_other_and_repeat_whatever_else_was_started():
    def first_demands(seed):
        env = gym.vector.AsyncVectorEnv([env_maker(Problem(), seed=seed)] * 2, context="fork")
        env.reset()
        times = env.step([3, 3])[4]["time"].tolist()
        env.close()
        return times

    first = first_demands(0)
    subprocess.run([sys.executable, "-S", "-c", ""], check=True)
    multiprocessing.Process()
    assert first_demands(0) == first
    assert len({*first, *first_demands(1)}) == 4


@pytest.mark.slow
def test_a_jax_learner_is_counted_and_scored():
    jax = pytest.importorskip("jax")

    def learn(make_env, steps, seed, with_env):
        env, params = make_env(vector="jax")
        keys = jax.random.split(jax.random.key(seed), 50)
        _, states = jax.vmap(env.reset, (0, None))(keys, params)
        jax.jit(jax.vmap(lambda key, state: env.step(key, state, 1, params)))(keys, states)
        return (keeping_two, env) if with_env else keeping_two

    def keeping_two(seen):
        return 3 + 0 * seen[..., 1]

    exact = score(keeping_two, gym.make("FinalPhase-v0", horizon=1)).gap
    for with_env in (False, True):
        result = measured(learn, "hidden-orders", options={"with_env": with_env})
        assert result["steps"] == 50
        assert result["score"]["gap"] == pytest.approx(exact)
        assert result["learning_regret"] is result["last_episodes"] is None
    assert "unsupported" in measured(learn, "kits", options={"with_env": False})


@pytest.mark.slow
def test_a_jax_environment_that_was_compiled_before_a_run_counts_in_it_and_not_afterwards(tmp_path):
    jax = pytest.importorskip("jax")
    from finalphase.jax import make

    env, params = make(ONE_YEAR)
    key = jax.random.key(0)
    step = partial(env.step, key, env.reset(key, params)[1], 1, params)
    step()
    with StepMeter(tmp_path, 100, {"observation": "position"}).installed() as meter:
        step()
    step()
    assert meter.used() == 1


@pytest.mark.slow
def test_an_environment_that_a_spawned_process_makes_for_itself_counts(tmp_path):
    with StepMeter(tmp_path, 100).installed() as meter:
        makers = [partial(gym.make, "finalphase:FinalPhase-v0", horizon=1)]
        env = gym.vector.AsyncVectorEnv(makers, context="spawn")
        env.reset()
        env.step([1])
        env.close()
    assert meter.used() == 1
