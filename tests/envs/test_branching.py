import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from finalphase import KitProblem, Problem, ProblemRange, branch, robustness, solve, watch
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, KitEnv
from finalphase.envs.core.simulator import Simulator

PROFILE = [(0, 8), (0.2, 0), (0.3, 3), (0.7, 6)]
DIALS = {"reward_delay": 2, "reward_noise": 1.0, "reward_scale": 3.0, "distractors": 2}


def returns_of(copies, first_actions, policy):
    observations, total, ended, _, _ = copies.step(first_actions)
    playing = ~ended
    while playing.any():
        observations, rewards, ended, _, _ = copies.step(policy.predict(observations)[0])
        total = total + rewards * playing
        playing &= ~ended
    return total


def future_of(copies, steps=12, action=3):
    results = (copies.step(np.full(copies.action_space.shape, action)) for _ in range(steps))
    return np.hstack([np.column_stack([seen, rewards, info["time"]]) for seen, rewards, _, _, info in results])


@pytest.mark.parametrize(
    ("problem", "modes"),
    [
        (Problem(horizon=1), {}),
        (Problem(horizon=1), {"reward": "expected", "action": "quantity"}),
        (Problem(horizon=1), {"observation": "pipeline", **DIALS}),
        (Problem(horizon=1, demand_rate=PROFILE, setup_cost=1, discount_rate=0.5, review_interval=0.15), {}),
        (Problem(horizon=1, demand_size=2), {}),
        (Problem(horizon=1, demand_rate_cv=0.7), {"observation": "count"}),
        (ProblemRange(demand_rate=(5, 8), lead_time=(0.1, 0.3)), {"reward": "expected"}),
        (KitProblem(demand_rates=[3, 1], horizon=1), {}),
    ],
)
def test_the_mean_return_of_branches_is_the_optimal_action_value(problem, modes):
    env = gym.make(problem.env_id, problem=problem, **modes)
    actions = [[1, 1, 0], [2, 1, 1], [0, 0, 1]] if isinstance(problem, KitProblem) else [3, 4, 2]
    means, errors = [], []
    with watch(env) as watcher:
        env.reset(seed=1)
        best = solve(getattr(env.unwrapped, "current_problem", problem)).acting_in(env)
        for action in actions:
            copies, _ = branch(env, range(10_000))
            returns = returns_of(copies, np.repeat([action], 10_000, axis=0), best)
            means.append(returns.mean())
            errors.append(stats.sem(returns))
            ended = env.step(action)[2]
        while not ended:
            ended = env.step(actions[-1])[2]
    rows = watcher.decisions()
    true = (rows["optimal_value"] - rows["regret"])[:3]
    assert np.all(np.abs(means - true) < 3.5 * np.array(errors))
    assert np.all(errors < 0.02 * np.abs(true))


@pytest.mark.parametrize(
    "options",
    [{}, {"demand_rate_cv": 1, "demand_size": 3}, {"demand_rate": PROFILE}, {"lead_time": 9, "lead_time_cv": 0.3}],
)
def test_equal_pasts_give_equal_branches(options):
    futures = []
    for seed, later in [(0, [0.8, 0.9]), (1, [])]:
        env = FinalPhaseEnv(horizon=20, reward_delay=2, **options)
        times = [0.1, 0.15, *later]
        env.reset(seed=seed, options={"demand_times": times, "demand_sizes": [1, 2, 7, 7][: len(times)]})
        env.step(3)
        env.step(5)
        futures.append(future_of(branch(env, range(20))[0], steps=60))
    np.testing.assert_array_equal(*futures)


@pytest.mark.parametrize(
    "make", [partial(FinalPhaseEnv, demand_rate_cv=1, lead_time_cv=1, demand_size=2, reward_noise=1), KitEnv]
)
def test_the_seed_of_the_original_changes_nothing(make):
    envs = make(), make()
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
    np.testing.assert_array_equal(*(future_of(branch(env, range(5))[0], action=1) for env in envs))


def test_an_open_orders_lead_time_is_drawn_given_its_age():
    env = FinalPhaseEnv(demand_rate=1e-9, lead_time=2, lead_time_cv=0.5, review_interval=0.5, action="quantity")
    env.reset(seed=0)
    assert [env.step(parts)[4]["on_order"] for parts in (1, 2)] == [1, 3]
    copies, _ = branch(env, range(20_000))
    lead_time = stats.gamma(4, scale=0.5)
    for time in (1.5, 2, 2.5):
        on_order = copies.step(np.zeros(20_000, int))[4]["on_order"]
        first, second = lead_time.sf([time, time - 0.5]) / lead_time.sf([1, 0.5])
        chances = np.outer([1 - second, second], [1 - first, first]).ravel()
        np.testing.assert_allclose(np.bincount(on_order) / 20_000, chances, atol=0.012)


def test_a_seed_has_one_future_which_is_neither_a_resets_nor_its_parents():
    env = FinalPhaseEnv()
    env.reset(seed=7)
    copies, _ = branch(env, [7, 7, 8])
    again, _ = branch(copies, [7], index=0)
    times = copies.step([0, 9, 0])[4]["time"].tolist()
    assert times[0] == times[1]
    assert len({*times, again.step([0])[4]["time"][0], env.step(0)[4]["time"]}) == 4


@pytest.mark.parametrize("options", [{"observation": "full", "lead_time_cv": 1, **DIALS}, {"action": "continuous"}])
def test_the_copies_see_what_the_original_sees_and_leave_it_alone(options):
    env = FinalPhaseEnv(**options)
    action = np.zeros(1) if "action" in options else 9
    env.reset(seed=0)
    for _ in range(3):
        observation = env.step(action)[0]
    twin = copy.deepcopy(env)
    copies, observations = branch(env, range(4))
    assert observations.tolist() == [observation.tolist()] * 4
    assert observations in copies.observation_space
    np.testing.assert_array_equal(future_of(pickle.loads(pickle.dumps(copies)), 99, 1), future_of(copies, 99, 1))
    assert [env.step(action)[1:] for _ in range(9)] == [twin.step(action)[1:] for _ in range(9)]


def test_an_ended_copy_restarts():
    env = FinalPhaseEnv(horizon=1)
    env.reset(options={"demand_times": [1 - 1e-9]})
    env.step(2)
    copies, _ = branch(env, [0])
    assert copies.step([0])[2].all()
    assert copies.step([0])[0].tolist() == [[1, 0, 1]]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_copy_that_has_just_ended_branches_alike_in_our_vector_environment_and_in_gymnasiums(mode):
    options = {"demand_rate": 1e-9, "horizon": 1}
    ours = FinalPhaseVectorEnv(2, autoreset_mode=mode, **options)
    theirs = gym.vector.SyncVectorEnv([partial(FinalPhaseEnv, **options)] * 2, autoreset_mode=mode)
    futures = []
    for env in (ours, theirs):
        env.reset(seed=0)
        seen, _, ended, _, _ = env.step(np.array([0, 2]))
        copies, observations = branch(env, [0], index=1)
        assert ended.all()
        assert observations[0].tolist() == seen[1].tolist()
        futures.append(future_of(copies, steps=3, action=1))
    np.testing.assert_array_equal(*futures)


def test_a_branch_of_a_branch_sees_its_parents_distractors():
    env = FinalPhaseEnv(**DIALS)
    env.reset(seed=0)
    copies, seen = branch(env, [0, 1])
    env.step(3)
    for _ in range(2):
        assert branch(copies, [5], index=1)[1][0].tolist() == seen[1].tolist()
        seen = copies.step([3, 3])[0]


def test_a_hidden_rate_follows_its_posterior_through_a_replay_with_a_profile_and_reviews():
    env = FinalPhaseEnv(demand_rate=PROFILE, horizon=1, demand_rate_cv=0.5, review_interval=0.25, demand_size=2)
    env.reset(seed=0, options={"demand_times": [0.05, 0.05, 0.4, 0.6, 0.61], "demand_sizes": [3, 1, 9, 2, 5]})
    assert [env.step(0)[4]["time"] for _ in range(5)] == [0.05, 0.05, 0.25, 0.4, 0.5]
    copies, _ = branch(env, range(20_000))
    customers, reviews, playing = 0, 0, np.ones(20_000, bool)
    while playing.any():
        _, _, ended, _, info = copies.step(np.zeros(20_000, int))
        playing &= ~ended
        customers += playing & (info["demand"] > 0)
        reviews += playing & (info["demand"] == 0)
    # The prior has shape 4. Three customers came where 2.2 were expected, and 2.4 more are expected.
    law = stats.nbinom(4 + 3, (4 + 2.2) / (4 + 2.2 + 2.4))
    np.testing.assert_allclose(np.bincount(customers)[:8] / 20_000, law.pmf(range(8)), atol=0.01)
    assert set(reviews) == {1}


def sb3_env(kind):
    from stable_baselines3.common import vec_env

    from finalphase.agents import FinalPhaseVecEnv

    makers = [FinalPhaseEnv] * 2
    inner = {"ours": partial(FinalPhaseVecEnv, 2), "dummy": partial(vec_env.DummyVecEnv, makers)}.get(
        kind, partial(vec_env.SubprocVecEnv, makers, "fork")
    )()
    inner.seed(0)
    return vec_env.VecNormalize(inner)


@pytest.mark.parametrize("kind", ["vector_entry_point", "sync", "async", "ours", "dummy", "subprocesses"])
def test_it_finds_one_copy_of_any_vector_environment_under_wrappers(kind):
    if kind in ("ours", "dummy", "subprocesses"):
        env = sb3_env(kind)
        env.reset()
    else:
        env = gym.wrappers.vector.NormalizeObservation(gym.make_vec("FinalPhase-v0", 2, vectorization_mode=kind))
        env.reset(seed=0)
    env.step(np.array([3, 8]))
    single = gym.wrappers.FrameStackObservation(gym.make("FinalPhase-v0"), 2)
    single.reset(seed=1)
    single.step(8)
    np.testing.assert_array_equal(future_of(branch(env, [4], index=1)[0]), future_of(branch(single, [4])[0]))
    env.close()


@pytest.mark.parametrize(
    "truth", [{"demand_rate": [20]}, {"lead_time": [0.9]}, {"review_interval": [0.01]}, {"demand_size": [3]}]
)
def test_under_robustness_it_follows_the_assumed_problem(truth, capsys):
    assumed = Problem(horizon=1, review_interval=0.4)

    class Planner:
        def play(self, env):
            env.reset()
            info = env.step(4)[4]
            if info["time"] < 0.2:
                twin = FinalPhaseEnv(assumed)
                twin.reset(options={"demand_times": [info["time"]], "demand_sizes": [max(info["demand"], 1)]})
                twin.step(4)
                futures = [future_of(branch(each, range(9))[0]) for each in (env, twin)]
                column = slice(None) if info["demand"] else slice(4, None, 5)  # after a review, only the times agree
                np.testing.assert_array_equal(futures[0][:, column], futures[1][:, column])
                print("checked")
            while not env.step(0)[2]:
                pass

    robustness({"planner": (Planner(), FinalPhaseEnv(assumed))}, assumed, episodes=4, method="sampled", **truth)
    assert "checked" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("env_id", "assumed", "truth", "action"),
    [
        ("FinalPhaseRange-v0", Problem(horizon=1), {"demand_rate": [20]}, 3),
        ("FinalPhaseKits-v0", KitProblem(demand_rates=[3, 1], horizon=1), {"lead_time": [2]}, 1),
    ],
)
def test_so_it_does_for_a_range_and_for_kits(env_id, assumed, truth, action, capsys):
    is_range = isinstance(assumed, Problem)
    twin = gym.make(env_id, problem=None if is_range else assumed)
    twin.reset(options={"problem": assumed} if is_range else None)
    expected = future_of(branch(twin, range(9))[0], action=action)

    class Planner:
        def play(self, env):
            env.reset()
            print("agrees:", np.array_equal(future_of(branch(env, range(9))[0], action=action), expected))
            while not env.step(np.full(env.action_space.shape, action))[2]:
                pass

    robustness({"planner": (Planner(), twin)}, assumed, episodes=2, method="sampled", **truth)
    assert {line for line in capsys.readouterr().out.splitlines() if "agrees" in line} == {"agrees: True"}


def test_a_meter_reaches_it(monkeypatch):
    class Meter(list):
        def __call__(self, simulator):
            self.append((simulator.copies, simulator.branch_depth))

        def check_branch(self):
            self.append("asked")

    env = FinalPhaseEnv()
    env.reset()
    monkeypatch.setattr(Simulator, "meter", Meter())
    env.step(0)
    branch(env, [0, 1])[0].step([0, 0])
    env.simulator.meter = None
    branch(env, [0])[0].step([0])
    assert Simulator.meter == [(1, 0), "asked", (2, 1), "asked"]


def test_bad_calls_are_refused_with_the_cause():
    single, many = FinalPhaseEnv(horizon=1), FinalPhaseVectorEnv(3)
    for env, index in [(single, None), (many, 0)]:
        env.np_random = np.random.default_rng(0)
        with pytest.raises(ValueError, match="call reset"):
            branch(env, [0], index)
        env.reset()
    for arguments, cause in [
        ((single, 64), "such as range"),
        ((single, []), "number of seeds"),
        ((single, range(10**30)), "from 1 to 1,000,000"),
        ((single, [-1]), "at least 0"),
        ((single, [0.5]), "whole number"),
        ((many, [0]), "say which one"),
        ((many, [0], 3), "index is 3"),
        ((gym.make("CartPole-v1"), [0]), "takes a finalphase environment"),
        ((Problem(), [0]), "takes a finalphase environment"),
    ]:
        with pytest.raises(ValueError, match=cause):
            branch(*arguments)
    while not single.step(0)[2]:
        pass
    with pytest.raises(ValueError, match="has ended"):
        branch(single, [0])
