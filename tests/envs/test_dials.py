"""The four dials. Each is checked against the same episodes of an environment without it."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from env_episodes import play
from gymnasium.utils.env_checker import check_env
from helpers import CLOSED_FORM, mean_and_stderr
from scipy import stats

from finalphase import Problem, solve
from finalphase.agents import FinalPhaseVecEnv

DIALS = {"reward_delay": 3, "reward_noise": 0.5, "reward_scale": 0.01, "distractors": 2}
EACH_AND_ALL = [*({name: setting} for name, setting in DIALS.items()), DIALS]

make = partial(gym.make, "FinalPhase-v0", horizon=2)
make_vec = partial(gym.make_vec, "FinalPhase-v0")


def columns(env, action=5, episodes=3):
    """The observations, rewards and infos of each of some episodes."""
    played = [play(env, lambda _: action, seed=None if number else 0) for number in range(episodes)]
    return [[np.array(column) for column in zip(*steps, strict=True)] for steps in played]


def rollout(envs, act, steps, seed=0):
    """The observations, rewards and ends of a vector environment, with a row for each step."""
    rows = [(envs.reset(seed=seed)[0],)]
    for _ in range(steps):
        rows.append(envs.step(act(rows[-1][0]))[:3])
    return [np.array(column) for column in zip(*rows[1:], strict=True)]


@pytest.mark.parametrize(
    ("modes", "action"),
    [
        ({}, 5),
        ({"observation": "full", "action": "quantity", "lead_time_cv": 0.5, "demand_size": 2}, 2),
        ({"observation": "count", "action": "continuous", "reward": "expected", "demand_rate_cv": 0.5}, [-0.7]),
    ],
)
@pytest.mark.parametrize("dials", EACH_AND_ALL, ids="+".join)
def test_a_dial_changes_no_demand_no_stock_and_no_cost(dials, modes, action):
    env = make(**modes, **dials)
    for plain, dialled in zip(columns(make(**modes), action), columns(env, action), strict=True):
        assert dialled[2].tolist() == plain[2].tolist()
        assert dialled[0][:, : plain[0].shape[1]].tolist() == plain[0].tolist()
        assert all(observation in env.observation_space for observation in dialled[0])


@pytest.mark.parametrize("dials", EACH_AND_ALL, ids="+".join)
def test_the_optimal_policy_earns_the_papers_optimal_cost_under_each_dial(dials):
    best = solve(Problem())
    _, rewards, ended = rollout(make_vec(2_000, **dials), lambda seen: best.predict(seen)[0], 80)
    in_first_episode = np.cumsum(ended, axis=0) - ended == 0
    mean, stderr = mean_and_stderr(-(rewards * in_first_episode).sum(axis=0) / dials.get("reward_scale", 1))
    assert ended.any(axis=0).all()
    assert mean == pytest.approx(CLOSED_FORM["basic"]["expected_cost"], abs=4 * stderr)


@pytest.mark.parametrize("delay", [1, 4, 1_000])
def test_rewards_come_late_and_the_last_step_pays_what_is_owed(delay):
    for plain, dialled in zip(columns(make()), columns(make(reward_delay=delay, reward_scale=3)), strict=True):
        due = ([0] * delay + plain[1].tolist())[: len(plain[1]) - 1]
        assert dialled[1] / 3 == pytest.approx([*due, plain[1].sum() - sum(due)])


def test_noise_is_normal_in_money_and_new_at_each_step():
    def rewards(**dials):
        return rollout(make_vec(500, reward_delay=2, **dials), lambda _: np.full(500, 5), 15)[1]

    noise = (rewards(reward_noise=4, reward_scale=10) / 10 - rewards()) / 4
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1]) < 0.05


def test_copies_of_one_seed_share_their_noise_only_while_they_act_alike():
    def rewards(**dials):
        actions = iter([[30, 30, 30], [1, 1, 2], *[[1, 1, 1]] * 10])  # only the first orders anything
        return rollout(make_vec(3, **dials), lambda _: next(actions), 12, seed=[7, 7, 7])[1]

    noise = rewards(reward_noise=1) - rewards()
    assert (noise[:, 0] == noise[:, 1]).all()
    assert (noise[:, 0] == noise[:, 2]).tolist() == [True] + [False] * 11


def test_distractors_are_uniform_new_at_each_step_and_tell_nothing_of_the_next_demand():
    seen = rollout(make_vec(500, distractors=3), lambda _: np.full(500, 5), 15)[0]
    assert stats.kstest(seen[..., 3:].ravel(), "uniform").pvalue > 1e-3
    wait = seen[:-1, :, :1] - seen[1:, :, :1]
    correlations = np.corrcoef(np.dstack([seen[:-1, :, 3:], seen[1:, :, 3:], wait]).reshape(-1, 7).T)
    assert np.abs(correlations - np.eye(7)).max() < 0.05


@pytest.mark.parametrize("kind", ["NextStep", "SameStep", "subprocesses", "sb3"])
def test_each_copy_of_a_vector_is_a_single_environment(kind):
    if kind == "sb3":
        envs = FinalPhaseVecEnv(2, horizon=2, **DIALS)
        envs.seed(0)
        envs.reset()
    elif kind == "subprocesses":
        envs = gym.vector.AsyncVectorEnv([partial(make, **DIALS)] * 2, context="fork")
        envs.reset(seed=0)
    else:
        envs = make_vec(2, horizon=2, autoreset_mode=kind, **DIALS)
        envs.reset(seed=0)
    steps = (envs.step(np.array([5, 3])) for _ in range(100))
    for observations, rewards, _ in columns(make(**DIALS)):
        for expected_observation, expected_reward in zip(observations, rewards, strict=True):
            seen, paid, ended, *_ = next(steps)
            assert paid[0] == pytest.approx(expected_reward, rel=1e-6)
            assert ended[0] or seen[0].tolist() == expected_observation.tolist()
        if kind in ("NextStep", "subprocesses"):
            assert next(steps)[1][0] == 0  # a restart pays nothing
    envs.close()


def test_dials_survive_specs_and_copies_in_mid_episode():
    env = make(**DIALS)
    check_env(env.unwrapped, skip_render_check=True)
    remade = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert remade.unwrapped.modes.dials == gym.make("FinalPhase-OneYear-v0", **DIALS).unwrapped.modes.dials == DIALS
    env.reset(seed=0)
    env.step(5)
    clones = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(5):
        observation, reward, *_ = env.step(5)
        for clone in clones:
            seen, paid, *_ = clone.step(5)
            assert (seen.tolist(), paid) == (observation.tolist(), reward)


@pytest.mark.parametrize(("observation", "distractors"), [("count", 1), ("count", 10), ("full", 3)])
def test_a_policy_that_reads_the_count_finds_it_among_distractors(observation, distractors):
    problem = Problem(horizon=2, demand_rate_cv=0.8)
    best = solve(problem)

    def rewards(policy, **dials):
        envs = make_vec(20, problem=problem, observation=observation, **dials)
        return rollout(envs, lambda seen: policy(envs).predict(seen)[0], 20)[1].tolist()

    plain = rewards(best.acting_in)
    assert rewards(best.acting_in, distractors=distractors) == plain
    assert rewards(lambda _: best, distractors=distractors) == plain
    with pytest.raises(ValueError, match='observation="count"'):
        best.predict(make(distractors=1).reset(seed=0)[0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("reward_delay", [-1, 1.5, "4", True, 10_001]),
        ("reward_noise", [-0.1, np.nan, np.inf, 1e16]),
        ("reward_scale", [0, -1, np.nan, 1e16, 1e-16]),
        ("distractors", [-1, 0.5, 1_025]),
    ],
)
def test_bad_settings_are_refused_by_name(name, settings):
    for setting in settings:
        with pytest.raises(ValueError, match=name):
            make(**{name: setting})


def test_what_takes_no_dials_refuses_them():
    for env_id in ("FinalPhaseRange-v0", "FinalPhaseKits-v0", "FinalPhase-TwoKits-v0"):
        gym.make(env_id, reward_delay=0, reward_scale=1)
        with pytest.raises(ValueError, match="does not take reward_noise"):
            gym.make_vec(env_id, 2, reward_noise=1)
    with pytest.raises(ValueError, match="past the limit of 100,000,000"):
        make_vec(1_000_000, reward_delay=10_000)
