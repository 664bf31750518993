"""Playing the JAX environment, and replaying its demands in the Gymnasium environment."""

from types import SimpleNamespace

import gymnasium as gym
import jax
import numpy as np
from helpers import EDGE_CASES
from hypothesis import strategies as st

import finalphase
from finalphase import Problem

DAYS_AND_CENTS = EDGE_CASES["cents-and-days"]

drawn_problems = st.builds(
    Problem,
    demand_rate=st.floats(0.2, 8),
    lead_time=st.one_of(st.floats(0.01, 1.5), st.just(0)),
    horizon=st.floats(0.5, 4),
    late_price=st.floats(1, 6),
    holding_cost=st.floats(0.02, 2),
    backorder_cost=st.floats(0.3, 200),
    disposal_cost=st.sampled_from([0.5, -0.9, 0, 4]),
    initial_stock=st.sampled_from([3, 0, 200]),
    setup_cost=st.sampled_from([4, 0]),
    initial_setup_cost=st.sampled_from([2, 0]),
    demand_size=st.sampled_from([1, 1.3, 3]),
    demand_rate_cv=st.sampled_from([0, 0.3, 1]),
)


def erratic_policy(env):
    """Orders nothing, up to a low level, or up to any level, so that it meets backlogs and surpluses alike."""
    generator = np.random.default_rng(0)

    def act(observations):
        kind = generator.choice(3, len(observations), p=[0.5, 0.47, 0.03])
        highest = np.array([1, min(env.num_actions, 8), env.num_actions])
        return generator.integers(highest[kind])

    return act


def play(env, policy, copies, episodes=1):
    """The first episodes of each copy of a six-value environment. Rows are steps, and `live` marks those that count."""
    step_all = jax.jit(jax.vmap(env.step))
    generator = np.random.default_rng(1)  # JAX would compile its own splitting of keys for each number of copies
    start = jax.jit(env.reset)(np.zeros(2, np.uint32))
    observations, states = jax.tree.map(lambda array: np.repeat(np.asarray(array)[None], copies, axis=0), start)
    ended = np.zeros(copies, int)
    rows = []
    while ended.min() < episodes:
        actions = policy(np.asarray(observations))
        row = {"observation": observations, "action": actions, "live": ended < episodes, "episode": ended}
        keys = generator.integers(2**32, size=(copies, 2), dtype=np.uint32)
        observations, states, rewards, terminated, _, info = step_all(keys, states, actions)
        rows.append({**row, "reward": rewards, **info})
        ended = ended + np.asarray(terminated)
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})


def totals(played, name):
    """Each episode's sum of a column."""
    copies = played.live.shape[1]
    episode = played.episode * copies + np.arange(copies)
    return np.bincount(episode[played.live], getattr(played, name)[played.live])


def replay(env, played, with_regret=False):
    """The same columns from the Gymnasium environment, given the same customers and the same actions."""
    problem = env.problem
    copies = played.live.shape[1]
    came = played.live & ~played.terminated
    times = np.maximum(problem.horizon - played.final_observation[..., 0].astype(np.float64), 0)
    options = {
        "demand_times": [times[came[:, copy], copy] for copy in range(copies)],
        "demand_sizes": [played.demand[came[:, copy], copy] for copy in range(copies)],
    }
    modes = {"observation": env.modes.observation, "reward": env.modes.reward, **env.modes.dials}
    first = gym.make_vec("FinalPhase-v0", copies, problem=problem, **modes)
    rows = []
    with finalphase.watch(first) as watcher:
        observations, _ = first.reset(seed=0, options=options)
        for actions in played.action:
            row = {"observation": observations}
            observations, rewards, terminated, _, info = first.step(actions)
            rows.append({**row, "final_observation": observations, "reward": rewards, "terminated": terminated, **info})
    replayed = SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
    if with_regret:
        decisions = watcher.decisions()
        is_replayed = decisions["episode"] == 0
        replayed.regret = np.full(played.live.shape, np.nan)
        places = decisions["step"][is_replayed], decisions["copy"][is_replayed]
        replayed.regret[places] = decisions["regret"][is_replayed]
    return replayed


def assert_same_paths(env, played, replayed):
    """Counts agree exactly, and times and rewards to float32's rounding."""
    problem = env.problem
    live = played.live
    for name in ("terminated", "ordered", "demand"):
        np.testing.assert_array_equal(getattr(played, name)[live], getattr(replayed, name)[live], name)
    tick = 2e-7 * problem.horizon
    np.testing.assert_allclose(played.time[live], replayed.time[live], rtol=0, atol=tick)
    for name in ("observation", "final_observation"):
        ours = getattr(played, name)[live]
        theirs = getattr(replayed, name)[live]
        np.testing.assert_allclose(ours[:, 0], theirs[:, 0], rtol=0, atol=tick)
        np.testing.assert_array_equal(ours[:, 1:], theirs[:, 1:], name)
    np.testing.assert_allclose(played.reward[live], replayed.reward[live], rtol=3e-5, atol=1e-4 * problem.initial_price)
