import copy
import itertools
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import naive
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import EDGE_CASES, keep, mean_and_stderr
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from finalphase.agents import FinalPhaseVecEnv
from finalphase.baselines import solve
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, KitProblem, Problem, ProblemRange
from finalphase.envs.core.modes import ACTIONS, OBSERVATIONS, REWARDS
from finalphase.envs.models import model_of
from finalphase.envs.part.records import COST_KINDS
from finalphase.scoring import score

MODES = [
    {"observation": observation, "action": action, "reward": reward}
    for observation, action, reward in itertools.product(OBSERVATIONS, ACTIONS, REWARDS)
]
IDS = [name for name in gym.registry if name.startswith("FinalPhase")]


def play(env, act, seed=None):
    observation, steps, done = env.reset(seed=seed)[0], [], False
    while not done:
        observation, reward, done, truncated, info = env.step(act(observation))
        assert truncated is False
        steps.append((observation, reward, info))
    return steps


def demand_times(steps):
    return [info["time"] for _, _, info in steps if info["demand"]]


@pytest.mark.parametrize("name", EDGE_CASES)
def test_each_path_agrees_with_a_naive_simulator(name):
    problem, generator = EDGE_CASES[name], np.random.default_rng(0)
    env = FinalPhaseEnv(problem, action="quantity", observation="pipeline")
    for seed in range(20):
        steps = play(env, lambda _: generator.choice([0, 0, 1, 1, 3]), seed)
        orders = iter(info["ordered"] for _, _, info in steps)
        sizes = [info["demand"] for _, _, info in steps if info["demand"]]
        expected = naive.simulate(problem, demand_times(steps), lambda *_, orders=orders: next(orders), sizes=sizes)
        for (observation, reward, info), (time, stock, on_order, costs) in zip(steps, expected, strict=True):
            assert (info["time"], info["on_hand"] - info["backorders"], info["on_order"]) == (time, stock, on_order)
            assert [info[f"{kind}_cost"] for kind in COST_KINDS] == pytest.approx([costs[k] for k in COST_KINDS])
            assert reward == pytest.approx(-sum(costs.values()))
            state = [problem.horizon - time, stock + on_order, 0, max(stock, 0), max(-stock, 0)]
            assert observation[:5] == pytest.approx(state)
            assert observation[5:].sum() == on_order


@pytest.mark.parametrize("name", EDGE_CASES)
def test_mean_return_agrees_with_the_exact_cost_in_both_reward_modes(name):
    problem, spreads = EDGE_CASES[name], {}
    for policy in (solve(problem), keep(2, until=0)):
        for reward in REWARDS:
            env = FinalPhaseVectorEnv(8_000, problem, action="quantity", reward=reward)
            observations, returns, playing = env.reset(seed=1)[0], np.zeros(8_000), np.ones(8_000, bool)
            while playing.any():
                observations, rewards, done, *_ = env.step(policy.order(*observations.T))
                returns += rewards * playing
                playing &= ~done
            mean, spreads[reward] = mean_and_stderr(returns)
            assert -mean == pytest.approx(score(policy, problem).cost, abs=4 * spreads[reward] + 1e-8)
        if problem.lead_time:
            assert spreads["expected"] < spreads["realized"]
        else:  # there is no lead-time demand to average out
            assert spreads["expected"] == pytest.approx(spreads["realized"])


def test_demand_is_poisson_with_the_rates_of_the_profile():
    env = FinalPhaseEnv(demand_rate=[(0, 6), (1, 0), (2, 2)], horizon=4)
    env.reset(seed=0)
    episodes = [demand_times(play(env, lambda _: 0)) for _ in range(3_000)]
    counts = [len(times) for times in episodes]
    assert (np.mean(counts), np.var(counts)) == (pytest.approx(10, abs=0.2), pytest.approx(10, abs=0.9))
    assert stats.kstest(np.concatenate(episodes), lambda t: np.interp(t, [0, 1, 2, 4], [0, 0.6, 0.6, 1])).pvalue > 0.01


def test_a_seed_fixes_demand_whatever_the_agent_and_the_lead_times_do():
    plain, busy = FinalPhaseEnv(), FinalPhaseEnv(lead_time_cv=1, review_interval=0.7, action="quantity")
    for seed in (5, None, None):
        assert demand_times(play(plain, lambda _: 0, seed)) == demand_times(play(busy, lambda _: 2, seed))
    assert demand_times(play(plain, lambda _: 0, 5)) != demand_times(play(plain, lambda _: 0, 6))


def test_seeded_paths_of_v0_never_change():
    steps = play(gym.make("FinalPhase-v0"), lambda _: 5, seed=0)
    assert (len(steps), sum(reward for _, reward, _ in steps)) == (44, pytest.approx(-99.69508478062636, rel=1e-12))
    steps = play(gym.make("FinalPhase-v0", lead_time_cv=0.5), lambda _: 5, seed=0)
    assert sum(reward for _, reward, _ in steps) == pytest.approx(-99.95837673014861, rel=1e-12)


def test_the_pipeline_shows_orders_by_age():
    env = FinalPhaseEnv(lead_time=4, horizon=9, review_interval=0.3, action="quantity", observation="pipeline")
    placed, now = [], 0.0
    for observation, _, info in play(env, lambda _: 2, seed=0)[:-1]:
        placed.append(now)
        now = info["time"]
        ages = [now - time for time in placed if time + 4 > now]
        assert observation[5:].tolist() == (2 * np.histogram(ages, np.linspace(0, 4, 9))[0]).tolist()


@pytest.mark.parametrize("modes", MODES, ids=str)
def test_the_checkers_pass_without_a_warning(modes):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("FinalPhase-v0", **modes).unwrapped, skip_render_check=True)
        check_sb3_env(gym.make("FinalPhase-v0", **modes))


@pytest.mark.parametrize("env_id", IDS)
def test_every_id_keeps_the_contract(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check="-" in env_id.removesuffix("-v0"))
    vector, single = gym.make_vec(env_id, 3), gym.make(env_id)
    assert isinstance(vector, FinalPhaseVectorEnv)
    assert vector.reset(seed=0)[0][2].tolist() == single.reset(seed=2)[0].tolist()
    assert gym.make(EnvSpec.from_json(single.spec.to_json())).unwrapped.problem == single.unwrapped.problem
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            make(env_id, frameskip=1)
        assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("observation", OBSERVATIONS)
def test_observations_stay_inside_their_space(observation, action):
    for problem in (*EDGE_CASES.values(), Problem(lead_time_cv=2), Problem(initial_stock=5_000)):
        env = FinalPhaseEnv(problem, observation=observation, action=action)
        env.action_space.seed(0)
        never, always = (-1.0, 1.0) if action == "continuous" else (0, env.action_space.n - 1)
        for act in (lambda _, env=env: env.action_space.sample(), lambda _, a=never: a, lambda _, a=always: a):
            assert env.reset(seed=0)[0] in env.observation_space
            assert all(seen in env.observation_space for seen, _, _ in play(env, act))


@pytest.mark.parametrize("action", [7, np.int32(7), np.uint8(7), np.array(7), np.array([7]), 7.0])
def test_numpy_forms_are_ordinary_actions(action):
    env = FinalPhaseEnv(initial_stock=2)
    env.reset(seed=0)
    assert env.step(action)[4]["ordered"] == 4


@pytest.mark.parametrize(
    ("mode", "action", "cause"),
    [
        ("level", -1, "out of range"),
        ("level", 10**6, "out of range"),
        ("level", np.inf, "out of range"),
        ("quantity", 1.5, "fractional"),
        ("quantity", np.nan, "NaN"),
        ("level", True, "must be a number"),
        ("level", "3", "must be a number"),
        ("level", [1, 2], "expected 1 action"),
        ("continuous", [1.2], "out of range"),
        ("continuous", [np.nan], "out of range"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(mode, action, cause):
    env, twin = FinalPhaseEnv(action=mode), FinalPhaseEnv(action=mode)
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    assert env.step(1)[4] == twin.step(1)[4]


def test_a_step_after_the_end_is_refused():
    env = gym.make("FinalPhase-v0", horizon=0.5)
    play(env, lambda _: 0)
    with pytest.raises(gym.error.ResetNeeded, match="ended"):
        env.step(0)


def test_a_misspelt_mode_is_refused():
    with pytest.raises(ValueError, match="did you mean 'level'"):
        gym.make("FinalPhase-v0", action="levels")


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("options", [{}, {"reward": "expected"}, {"lead_time_cv": 1, "render_mode": "rgb_array"}])
def test_a_copy_in_mid_episode_goes_on_alike(clone, options):
    env = gym.make("FinalPhase-v0", **options)
    env.reset(seed=3)
    for _ in range(5):
        env.step(4)
    twin = clone(env)
    assert [env.step(4)[1:] for _ in range(8)] == [twin.step(4)[1:] for _ in range(8)]
    assert demand_times(play(env, lambda _: 4)) == demand_times(play(twin, lambda _: 4))


def test_no_step_leaves_anything_behind():
    env = FinalPhaseEnv(render_mode="ansi")
    play(env, lambda _: 5, seed=0)
    tracemalloc.start()
    for _ in range(300):
        play(env, lambda _: 5)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 100_000


def test_rendering_follows_the_episode():
    text, picture, window = (gym.make("FinalPhase-v0", render_mode=mode) for mode in ("ansi", "rgb_array", "human"))
    for env in (text, picture, window):
        env.reset(seed=0)
    empty = picture.render()
    for env in (text, picture, window):
        info = env.step(25)[4]
    assert text.render().splitlines()[-1].split()[:3] == ["24", f"{info['time']:.4g}", "1"]
    assert picture.render().shape == (400, 720, 3)
    assert (picture.render() != empty).any()
    position = window.unwrapped._renderer._window.axes[0].lines[1]
    assert position.get_ydata().tolist() == [0, 24, 23, 23]
    window.close()


@pytest.mark.parametrize(
    "problem",
    [Problem(demand_rate=[(0, 8), (1, 2)], horizon=2), ProblemRange(demand_rate=3), KitProblem(demand_rates=[1])],
)
def test_a_problem_survives_a_spec_in_json_and_cannot_be_swapped(problem):
    single = gym.make(model_of(problem).env_id, problem=problem)
    assert gym.make(EnvSpec.from_json(single.spec.to_json())).unwrapped.problem == problem
    check_sb3_env(single)
    other, vec_env = problem.replace(late_price=3), FinalPhaseVecEnv(2, problem)
    for swap in (
        lambda: single.set_wrapper_attr("problem", other),
        lambda: setattr(vec_env, "problem", other),
        lambda: vec_env.set_attr("problem", other),
        lambda: vec_env.set_attr("late_price", 3),
    ):
        with pytest.raises(AttributeError, match="problem cannot be set"):
            swap()


def test_setting_np_random_fixes_the_next_episode():
    single, vector = gym.make("FinalPhase-v0"), gym.make_vec("FinalPhase-v0", 2)
    for env, action in ((single, 3), (vector, [3, 3])):
        times = []
        for seed in (1, 1, 2):
            env.np_random = np.random.default_rng(seed)
            env.reset()
            times.append(np.sum(env.step(action)[4]["time"]))
        assert times[0] == times[1] != times[2]


def test_an_unknown_reset_option_is_named():
    vec_env = FinalPhaseVecEnv(2)
    vec_env.set_options({"demand_time": [1]})
    for reset in (lambda: gym.make("FinalPhase-v0").reset(options={"demand_time": [1]}), vec_env.reset):
        with pytest.warns(UserWarning, match="'demand_time'.*did you mean 'demand_times'"):
            reset()


def test_a_replay_has_exactly_its_demands_and_later_episodes_are_drawn_again():
    env, twin = FinalPhaseEnv(horizon=3, review_interval=1), FinalPhaseEnv(horizon=3, review_interval=1)
    recorded = [0, 0.5, 0.5, 1, 2.9]
    env.reset(seed=0, options={"demand_times": recorded})
    steps = [env.step(4) for _ in range(8)]
    assert ([info["time"] for *_, info in steps if info["demand"]], steps[-1][2]) == (recorded, True)
    twin.reset(seed=0)
    assert demand_times(play(env, lambda _: 4)) == demand_times(play(twin, lambda _: 4))


def test_each_copy_replays_its_own_history_across_partial_resets():
    env = FinalPhaseVectorEnv(3)
    env.reset(seed=0, options={"demand_times": [[1, 2, 3], [], None]})
    first = env.step([0, 0, 0])[4]["time"]
    env.reset(options={"demand_times": [7.5], "reset_mask": np.array([False, True, False])})
    assert (first[:2].tolist(), env.step([0, 0, 0])[4]["time"][:2].tolist()) == ([1, 10], [2, 7.5])


@pytest.mark.parametrize(
    ("times", "cause"), [([2, 1], "unsorted"), ([-1], "from 0"), ([10], "horizon"), ([np.nan], "nan"), ("1", "numbers")]
)
def test_a_bad_history_is_refused(times, cause):
    with pytest.raises(ValueError, match=f"demand_times.*{cause}"):
        FinalPhaseEnv().reset(options={"demand_times": times})


def test_later_episodes_never_write_over_an_observation_that_was_handed_out():
    env, handed, copies = gym.make("FinalPhase-v0", horizon=1).unwrapped, [], []
    for seed in range(3):
        handed.append(env.reset(seed=seed)[0])
        copies.append(handed[-1].tolist())
        handed.append(env.step(seed + 2)[0])
        copies.append(handed[-1].tolist())
    assert [observation.tolist() for observation in handed] == copies
