"""Every step of the JAX environment is counted once, however it is compiled."""

import copy
import math

import jax
import jax.numpy as jnp
import pytest

from finalphase import Problem
from finalphase.benchmark.running.metering import StepMeter
from finalphase.envs.jax import make_env_and_params

KEY = jax.random.key(0)
ENV, PARAMS = make_env_and_params(Problem(), reward="expected")


@pytest.fixture
def meter(tmp_path):
    with StepMeter(tmp_path, math.inf).installed() as meter:
        yield meter


@pytest.fixture(scope="module")
def state():
    return ENV.reset(KEY, PARAMS)[1]


def test_a_counted_step_is_the_same_step_and_an_environment_that_was_compiled_before_counts_too(tmp_path, state):
    reward = ENV.step(KEY, state, 9, PARAMS)[2]
    with StepMeter(tmp_path, math.inf).installed() as meter:
        assert [env.step(KEY, state, 9, PARAMS)[2] for env in (ENV, copy.deepcopy(ENV))] == [reward, reward]
        assert meter.used() == 2


def test_steps_count_under_scan_and_nested_vmap_even_if_nothing_is_returned(meter, state):
    def play(key):
        jax.lax.scan(lambda state, key: (ENV.step(key, state, 3, PARAMS)[1], None), state, jax.random.split(key, 7))

    play_all = jax.jit(jax.vmap(jax.vmap(play)))
    for _ in range(2):
        play_all(jax.random.split(KEY, (3, 5)))
    assert meter.used() == 2 * 3 * 5 * 7


def test_copies_count_if_only_the_key_the_state_or_the_action_differs(meter, state):
    step = ENV.step
    for axes in ((0, None, None), (None, 0, None), (None, None, 0)):
        step = jax.vmap(step, in_axes=axes)
    states = jax.tree.map(lambda array: jnp.stack([array] * 3), state)
    jax.jit(step)(jax.random.split(KEY, 2), states, jnp.arange(5))
    assert meter.used() == 2 * 3 * 5


def test_copies_that_wait_for_the_others_in_a_while_loop_count_too(meter, state):
    def play(steps):
        def step(carried):
            number, state = carried
            return number + 1, ENV.step(KEY, state, 3, PARAMS)[1]

        return jax.lax.while_loop(lambda carried: carried[0] < steps, step, (0, state))

    jax.jit(jax.vmap(play))(jnp.array([1, 4]))
    assert meter.used() == 2 * 4


def test_steps_inside_a_differentiated_loss_count_once(meter, state):
    def loss(weight):
        def step(state, key):
            _, state, reward, _, _ = ENV.step(key, state, jnp.round(weight), PARAMS)
            return state, weight * reward

        return jax.lax.scan(step, state, jax.random.split(KEY, 6))[1].sum()

    assert (jax.jit(jax.vmap(jax.grad(loss)))(jnp.array([3.0, 4.0])) < 0).all()
    assert meter.used() == 2 * 6
