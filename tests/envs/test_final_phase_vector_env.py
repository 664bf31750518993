import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from finalphase.agents import FinalPhaseVecEnv
from finalphase.envs import KitProblem, Problem, ProblemRange

OPTIONS = [
    {"horizon": 2},
    {"horizon": 2, "lead_time": 1.5, "action": "quantity", "observation": "pipeline", "reward": "expected"},
    {"horizon": 2, "action": "continuous", "lead_time_cv": 1, "review_interval": 0.4, "observation": "pipeline"},
    {"horizon": 2, "demand_rate_cv": 1, "observation": "count", "reward": "expected"},
    {"problem": ProblemRange(demand_rate=(1, 9))},
    {
        "problem": ProblemRange(demand_rate=(1, 9)),
        "action": "quantity",
        "observation": "pipeline",
        "reward": "expected",
    },
    {"problem": KitProblem(horizon=0.3)},
]


def id_for(options):
    return options.get("problem", Problem()).env_id


def assert_same_info(ours, theirs):
    assert set(ours) == set(theirs)
    for key in (key for key in ours if not key.startswith("_")):
        mask = theirs[f"_{key}"]
        assert np.array_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            assert np.array_equal(np.stack(ours[key][mask]), np.stack(theirs[key][mask]))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_equals_gymnasiums_over_single_copies(options, mode):
    native = gym.make_vec(id_for(options), 5, autoreset_mode=mode, **options)
    plain = gym.make_vec(id_for(options), 5, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] is mode
    assert np.array_equal(native.reset(seed=7)[0], plain.reset(seed=7)[0])
    native.action_space.seed(0)
    actions = [native.action_space.sample() for _ in range(60)]
    # Compared only afterwards, so that a reused buffer would show.
    for ours, theirs in [(native.step(action), plain.step(action)) for action in actions]:
        assert all(np.array_equal(own, other) for own, other in zip(ours[:4], theirs[:4], strict=True))
        assert_same_info(ours[4], theirs[4])


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_vec_env_equals_stable_baselines_own(options):
    native = FinalPhaseVecEnv(4, **options)
    plain = make_vec_env(lambda: gym.make(id_for(options), **options), 4, seed=3)
    native.seed(3)
    assert np.array_equal(native.reset(), plain.reset())
    native.action_space.seed(0)
    episodes = 0
    for _ in range(120):
        actions = np.array([native.action_space.sample() for _ in range(4)])
        ours, theirs = native.step(actions), plain.step(actions)
        assert all(np.array_equal(own, other) for own, other in zip(ours[:3], theirs[:3], strict=True))
        for own, other in zip(ours[3], theirs[3], strict=True):
            assert set(own) == set(other)
            assert all(own[key] == other[key] for key in set(other) - {"episode", "terminal_observation"})
            if "episode" in other:
                episodes += 1
                assert np.array_equal(own["terminal_observation"], other["terminal_observation"])
                assert own["episode"]["l"] == other["episode"]["l"]
                assert own["episode"]["r"] == pytest.approx(other["episode"]["r"], abs=1e-5)
    assert episodes > 10


@pytest.mark.slow
def test_copies_work_in_subprocesses():
    native = gym.make_vec("FinalPhase-v0", 2)
    spawned = gym.make_vec("finalphase.envs:FinalPhase-v0", 1, "async", vector_kwargs={"context": "spawn"})
    forked = SubprocVecEnv([lambda: gym.make("FinalPhase-v0")] * 2, start_method="fork")
    native.reset(seed=4)
    spawned.reset(seed=4)
    forked.seed(4)
    forked.reset()
    for _ in range(10):
        expected = native.step([5, 9])[1]
        assert spawned.step([5])[1].tolist() == expected[:1].tolist()
        assert forked.step(np.array([5, 9]))[1].tolist() == expected.tolist()
    spawned.close()
    forked.close()


def test_a_bad_action_stops_the_whole_step():
    env = gym.make_vec("FinalPhase-v0", 3)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action -4 is out of range"):
        env.step([1, 2, -4])
    assert np.array_equal(env.step([1, 2, 3])[0], twin.step([1, 2, 3])[0])


def test_without_autoreset_an_ended_copy_must_be_reset():
    env = gym.make_vec("FinalPhase-v0", 2, autoreset_mode="Disabled", horizon=1e-9)
    env.reset(seed=0)
    assert env.step([0, 0])[2].all()
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    assert env.reset(options={"reset_mask": np.array([True, False])})[0][:, 2].tolist() == [1, 0]


@pytest.mark.parametrize("env_id", ["FinalPhase-v0", "FinalPhaseKits-v0", "FinalPhaseRange-v0"])
@pytest.mark.parametrize("autoreset_mode", ["NextStep", "SameStep"])
def test_every_array_is_contiguous_as_dlpack_needs(env_id, autoreset_mode):
    env = gym.make_vec(env_id, 4, autoreset_mode=autoreset_mode)
    env.action_space.seed(0)
    returned = [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(60))]
    for *arrays, info in returned:
        final_info = info.pop("final_info", {})
        assert all(array.flags.c_contiguous for array in (*arrays, *info.values(), *final_info.values()))
