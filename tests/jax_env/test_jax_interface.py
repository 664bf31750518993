"""Gymnax's interface, and what is refused."""

import copy
import dataclasses
import importlib
import pickle
import subprocess
import sys
from types import SimpleNamespace

import gymnasium as gym
import jax
import numpy as np
import pytest

from finalphase import KitProblem, Problem, ProblemRange
from finalphase.jax import make

KEY = jax.random.key(0)
SHORT = Problem(horizon=1, initial_stock=2)


def rollout(env, params, key):
    def step(state, key):
        observation, state, *rest = env.step(key, state, 4, params)
        return state, (observation, *rest)

    return jax.lax.scan(step, env.reset(key, params)[1], jax.random.split(key, 40))[1]


def test_it_restarts_by_itself_and_six_values_tell_the_same_story():
    env, params = make(SHORT, observation="pipeline")
    observations, rewards, done, info = jax.device_get(jax.jit(rollout, static_argnums=0)(env, params, KEY))
    assert observations.dtype == rewards.dtype == np.float32
    assert done.dtype == bool
    assert 3 < done.sum() < 20
    assert (observations[done] == [1, 2, 1, 2, *[0] * 9]).all()
    assert not observations[~done, 2].any()
    assert set(info) == {"time", "ordered", "demand"}

    six = jax.device_get(rollout(*make(SHORT, observation="pipeline", six_values=True), KEY))
    for ours, of_six in zip((observations, rewards, done, np.zeros_like(done)), six[:4], strict=True):
        np.testing.assert_array_equal(ours, of_six)
    final_observations = six[4]["final_observation"]
    np.testing.assert_array_equal(final_observations[~done], observations[~done])
    assert not final_observations[done, 0].any()


@pytest.mark.parametrize("observation", ["position", "count", "pipeline", "full"])
def test_the_spaces_are_those_of_the_gymnasium_environment(observation):
    problem = Problem(demand_size=2, demand_rate_cv=0.5)
    env, params = make(problem, observation=observation)
    first = gym.make("FinalPhase-v0", problem=problem, observation=observation)
    box = env.observation_space(params)
    assert gym.spaces.Box(box.low, box.high, box.shape, box.dtype) == first.observation_space
    assert env.action_space(params).n == env.num_actions == first.action_space.n


def test_the_spaces_sample_and_test_under_jit():
    env, params = make(SHORT)
    actions = env.action_space(params)
    drawn = jax.jit(jax.vmap(actions.sample))(jax.random.split(KEY, 500))
    assert set(drawn.tolist()) == set(range(actions.n))
    assert jax.jit(actions.contains)(np.array([0, -1, actions.n, 1.5])).tolist() == [True, False, False, False]
    box = env.observation_space(params)
    assert jax.jit(lambda key: box.contains(box.sample(key)))(KEY)
    assert not jax.jit(box.contains)(box.high + 1)


def test_the_spaces_are_gymnaxs_own_once_that_is_imported(monkeypatch):
    stand_in = SimpleNamespace(Discrete=lambda n: ("discrete", n), Box=lambda low, high, shape, dtype: ("box", shape))
    monkeypatch.setitem(sys.modules, "gymnax.environments.spaces", stand_in)
    env, params = make(SHORT)
    assert env.action_space(params) == ("discrete", env.num_actions)
    assert env.observation_space(params) == ("box", (3,))


def test_a_bad_action_orders_nothing_and_gives_nan():
    env, params = make(SHORT, regret=True)
    _, state = env.reset(KEY, params)
    actions = np.array([env.num_actions - 1, env.num_actions, -1, 4.5, np.nan, 1e20])
    _, _, rewards, _, info = jax.vmap(env.step, in_axes=(None, None, 0, None))(KEY, state, actions, params)
    assert np.isnan(rewards).tolist() == np.isnan(info["regret"]).tolist() == [False, *[True] * 5]
    assert info["ordered"].tolist() == [env.num_actions - 4, *[0] * 5]
    with pytest.raises(ValueError, match="vmap for many"):
        env.step(KEY, state, actions, params)


def test_params_cannot_change_the_problem_unnoticed():
    env, params = make(SHORT)
    assert dataclasses.is_dataclass(params)
    env.reset(KEY, params.replace(max_steps_in_episode=10**9))
    with pytest.raises(ValueError, match="cannot be lowered"):
        env.reset(KEY, params.replace(max_steps_in_episode=3))
    with pytest.raises(ValueError, match="call make for each problem"):
        env.step(KEY, env.reset(KEY)[1], 0, make(Problem())[1])
    with pytest.raises(TypeError, match="holding_cost"):
        params.replace(holding_cost=1)


def test_it_can_be_copied_and_pickled():
    env, params = pickle.loads(pickle.dumps(copy.deepcopy(make(SHORT, reward="expected"))))
    assert env.reset(KEY, params)[0].tolist() == [1, 2, 1]


@pytest.mark.parametrize(("reward", "cv"), [("realized", 0), ("expected", 0), ("expected", 0.5)])
def test_it_stays_in_32_bits_where_the_user_has_switched_to_64(reward, cv):
    problem = SHORT.replace(demand_size=2, demand_rate_cv=cv, disposal_cost=1, setup_cost=1)
    env, params = make(problem, observation="full", reward=reward, regret=not cv)
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        shapes = jax.eval_shape(lambda key: rollout(env, params, key), KEY)
    finally:
        jax.config.update("jax_enable_x64", before)
    assert {str(leaf.dtype) for leaf in jax.tree.leaves(shapes)} == {"float32", "int32", "bool"}


@pytest.mark.parametrize(
    ("problem", "options", "named"),
    [
        (Problem(demand_rate=[(0, 8), (2, 5)]), {}, "demand profile.*demand_rate"),
        (Problem(lead_time_cv=0.5), {"reward": "expected"}, "lead_time_cv"),
        (Problem(discount_rate=0.1, review_interval=1), {}, "discount_rate or review_interval"),
        (Problem(demand_size=[(1, 0.5), (3, 0.5)]), {}, "demand_size"),
        (ProblemRange(), {}, "ProblemRange"),
        (KitProblem(), {"observation": "kits"}, "KitProblem"),
        (Problem(), {"action": "quantity"}, "quantity"),
        (Problem(), {"action": "continuous"}, "continuous"),
        (Problem(demand_rate_cv=0.5), {"regret": True}, "regret.*demand_rate_cv"),
        (Problem(demand_rate=900), {"regret": True}, "table for regret"),
        (Problem(demand_rate=500, lead_time=1, demand_rate_cv=1), {"reward": "expected"}, "table for reward"),
        (Problem(demand_rate=900, lead_time=1, demand_rate_cv=1), {}, "lead time's decisions"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(problem, options, named):
    with pytest.raises(ValueError, match=named) as refusal:
        make(problem, **options)
    assert isinstance(refusal.value, NotImplementedError)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_a_mistake_is_not_called_unsupported():
    for arguments, message in (({"observation": "pipline"}, "did you mean"), ({"problem": "basic"}, "Problem")):
        with pytest.raises(ValueError, match=message) as refusal:
            make(**arguments)
        assert not isinstance(refusal.value, NotImplementedError)


def test_fields_that_change_nothing_are_taken():
    env, _ = make(Problem(demand_rate=[(0, 4), (20, 1)], review_interval=50, demand_size=[(1, 1.0)]))
    assert env.num_actions == make()[0].num_actions


def test_without_jax_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "finalphase.jax")
    monkeypatch.delitem(sys.modules, "finalphase.envs.jax")
    with pytest.raises(ModuleNotFoundError, match=r"finalphase\[jax\]"):
        importlib.import_module("finalphase.jax")


@pytest.mark.slow
def test_nothing_else_imports_jax():
    code = "import sys, finalphase.benchmark, finalphase.cli, finalphase.scoring; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "False"
