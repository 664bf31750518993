import copy
import itertools
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from env_episodes import demand_times, play
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from finalphase.agents import FinalPhaseVecEnv
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, KitProblem, Problem, ProblemRange
from finalphase.envs.part.modes import ACTIONS, OBSERVATIONS, REWARDS

MODES = [
    {"observation": observation, "action": action, "reward": reward}
    for observation, action, reward in itertools.product(OBSERVATIONS, ACTIONS, REWARDS)
]
IDS = [name for name in gym.registry if name.startswith("FinalPhase")]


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


def test_a_step_after_the_end_is_refused():
    env = gym.make("FinalPhase-v0", horizon=0.5)
    play(env, lambda _: 0)
    with pytest.raises(gym.error.ResetNeeded, match="ended"):
        env.step(0)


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
    for _ in range(100):
        play(env, lambda _: 5)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 33_000


@pytest.mark.parametrize(
    "problem",
    [Problem(demand_rate=[(0, 8), (1, 2)], horizon=2), ProblemRange(demand_rate=3), KitProblem(demand_rates=[1])],
)
def test_a_problem_survives_a_spec_in_json_and_cannot_be_swapped(problem):
    single = gym.make(problem.env_id, problem=problem)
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


def test_a_misspelled_reset_option_is_refused():
    vec_env = FinalPhaseVecEnv(2)
    vec_env.set_options({"demand_time": [1]})
    for reset in (lambda: gym.make("FinalPhase-v0").reset(options={"demand_time": [1]}), vec_env.reset):
        with pytest.raises(ValueError, match=r"'demand_time'.*did you mean 'demand_times'"):
            reset()


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        *(("FinalPhase-v0", name) for name in ("demandTimes", "times", "demand", "problem", "horizon", "seed")),
        *(("FinalPhaseRange-v0", name) for name in ("problems", "demand_times", "lead_time")),
        ("FinalPhaseKits-v0", "demand_times"),
    ],
)
def test_a_reset_option_of_ours_that_would_do_nothing_is_refused(env_id, name):
    with pytest.raises(ValueError, match=f"no reset option '{name}'"):
        gym.make(env_id).reset(options={name: [1]})


def test_indices_are_no_reset_mask_and_a_dial_cannot_be_set_later():
    env = FinalPhaseVecEnv(3)
    env.reset()
    with pytest.raises(ValueError, match="booleans"):
        env.vector.reset(options={"reset_mask": [0, 1, 2]})
    with pytest.raises(AttributeError, match="make a new environment"):
        env.set_attr("reward_delay", 4)


def test_a_wrappers_own_reset_option_may_pass_through():
    with pytest.warns(UserWarning, match="'difficulty' is ignored"):
        gym.make("FinalPhase-v0").reset(options={"difficulty": 1})


def test_later_episodes_never_write_over_an_observation_that_was_handed_out():
    env, handed, copies = gym.make("FinalPhase-v0", horizon=1).unwrapped, [], []
    for seed in range(3):
        handed.append(env.reset(seed=seed)[0])
        copies.append(handed[-1].tolist())
        handed.append(env.step(seed + 2)[0])
        copies.append(handed[-1].tolist())
    assert [observation.tolist() for observation in handed] == copies


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_when_it_is_reset_before_its_next_step(clone):
    env = gym.make("FinalPhaseRange-v0")
    env.reset(seed=3)
    env.step(4)
    twin = clone(env)
    assert repr(play(env, lambda _: 4)) == repr(play(twin, lambda _: 4))
