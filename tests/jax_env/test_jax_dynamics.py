"""The JAX environment is a second copy of the dynamics. These tests tie it to the first, and to exact costs."""

import itertools

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from jax_play import DAYS_AND_CENTS, assert_same_paths, drawn_problems, erratic_policy, play, replay, totals

from finalphase import Problem, solve
from finalphase.envs.jax.dynamics import Customer
from finalphase.jax import make

EVERYTHING = Problem(
    demand_rate=2,
    horizon=3,
    initial_stock=2,
    disposal_cost=0.5,
    setup_cost=3,
    initial_setup_cost=1,
    demand_size=2.5,
    demand_rate_cv=0.7,
)
MODES = list(itertools.product(["position", "count", "pipeline", "full"], ["realized", "expected"]))
QUICK_MODES = [("position", "expected"), ("count", "expected"), ("pipeline", "realized"), ("full", "realized")]
EDGES = {
    "no-lead-time": Problem(lead_time=0, horizon=2, disposal_cost=1),
    "no-lead-time-uncertain": Problem(lead_time=0, horizon=2, disposal_cost=1, demand_rate_cv=1),
    "due-at-the-horizon": Problem(lead_time=1.1, horizon=1.1, initial_stock=4, disposal_cost=1),
    "due-after-the-horizon": Problem(lead_time=2, horizon=1.5, initial_stock=4, disposal_cost=1, demand_rate_cv=0.5),
    "huge-stock": Problem(horizon=2, initial_stock=1_000_000, disposal_cost=-0.5),
    "days-and-cents": DAYS_AND_CENTS,
    "long": Problem(horizon=500),
    "busy-lead-time": Problem(demand_rate=150, lead_time=1, horizon=2),
    "wild-rate": Problem(demand_rate=1, horizon=4, demand_rate_cv=3, disposal_cost=1),
    "nearly-known-rate": Problem(horizon=2, demand_rate_cv=1e-9),
}


def check_replay(problem, observation, reward, copies=24):
    env, _ = make(problem, observation=observation, reward=reward, six_values=True)
    played = play(env, erratic_policy(env), copies)
    assert_same_paths(env, played, replay(env, played))


@pytest.mark.parametrize(
    ("observation", "reward"),
    [pytest.param(*modes, marks=() if modes in QUICK_MODES else pytest.mark.slow) for modes in MODES],
)
def test_the_same_demands_give_the_same_path_in_every_mode(observation, reward):
    problem = EVERYTHING if observation in ("count", "full") else EVERYTHING.replace(demand_rate_cv=0)
    check_replay(problem, observation, reward)


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["realized", "expected"])
@pytest.mark.parametrize("name", EDGES)
def test_the_same_demands_give_the_same_path_at_the_edges(name, reward):
    check_replay(EDGES[name], "full", reward, copies=8)


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])
@given(problem=drawn_problems, modes=st.sampled_from(MODES[::-1]))
def test_the_same_demands_give_the_same_path_on_drawn_problems(problem, modes):
    check_replay(problem, *modes)


@pytest.mark.parametrize(
    ("problem", "reward"),
    [
        (EVERYTHING, "realized"),
        pytest.param(Problem(horizon=2), "realized", marks=pytest.mark.slow),
        pytest.param(Problem(horizon=2, demand_size=4, demand_rate=1), "expected", marks=pytest.mark.slow),
        pytest.param(Problem(horizon=1, demand_rate_cv=1), "expected", marks=pytest.mark.slow),
    ],
)
def test_its_own_demands_cost_the_optimal_policy_the_exact_optimum(problem, reward, optimised):
    env, _ = make(problem, observation="count", reward=reward, six_values=True)
    best = solve(problem)
    played = play(env, lambda observations: best.predict(observations)[0], copies=1_000, episodes=20)
    costs = -totals(played, "reward")
    stderr = costs.std() / np.sqrt(len(costs))
    assert stderr < 0.01 * best.expected_cost
    assert costs.mean() == pytest.approx(best.expected_cost, abs=4 * stderr)

    # A gamma factor on the rate makes the number of customers negative binomial.
    customers = totals(played, "live") - 1
    mean = problem.total_demand
    assert customers.mean() == pytest.approx(mean, rel=0.025)
    assert customers.var() == pytest.approx(mean + (problem.demand_rate_cv * mean) ** 2, rel=0.07)
    sizes = played.demand[played.live & ~played.terminated]
    assert sizes.mean() == pytest.approx(problem.mean_size, rel=0.015)
    assert (sizes == 1).mean() == pytest.approx(1 / problem.mean_size, abs=0.008)


def test_a_burst_that_overflows_the_state_gives_nan_until_it_has_passed():
    env, params = make(Problem(), observation="pipeline")
    times = np.append(1 + np.arange(30) / 1024, [2, 3, 4])

    def step(state, time):
        state, reward, _ = env.transition(state, 3, Customer(remaining=10 - time, size=jnp.int32(1)))
        return state, (reward, env.get_obs(state))

    _, (rewards, observations) = jax.lax.scan(step, env.reset(jax.random.key(0), params)[1], jnp.float32(times))
    first = gym.make("FinalPhase-v0", observation="pipeline")
    first.reset(seed=0, options={"demand_times": times})
    true_observations, true_rewards, *_ = map(np.array, zip(*(first.step(3) for _ in times), strict=True))

    is_lost = np.isnan(rewards)
    assert np.flatnonzero(is_lost).tolist() == list(range(17, 31))
    np.testing.assert_allclose(rewards[~is_lost], true_rewards[~is_lost], rtol=1e-6)
    is_shown = ~np.isnan(observations)
    assert not is_shown.all()
    np.testing.assert_array_equal(observations[is_shown], true_observations[is_shown])


def test_a_belief_past_the_expected_rewards_table_gives_nan():
    env, params = make(Problem(demand_rate_cv=0.5), reward="expected")
    _, state = env.reset(jax.random.key(0), params)
    transition = jax.jit(env.transition)
    customer = Customer(remaining=jnp.float32(9.9), size=jnp.int32(1))
    assert np.isfinite(transition(state._replace(customers=jnp.int32(20)), 0, customer)[1])
    assert np.isnan(transition(state._replace(customers=jnp.int32(500)), 0, customer)[1])
