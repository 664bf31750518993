import gymnasium as gym
import numpy as np
import pytest
from env_episodes import play
from helpers import EDGE_CASES

from finalphase.envs import FinalPhaseEnv, KitEnv, KitProblem, Problem
from finalphase.envs.part.modes import ACTIONS, OBSERVATIONS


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


def test_a_misspelt_mode_is_refused():
    with pytest.raises(ValueError, match="did you mean 'level'"):
        gym.make("FinalPhase-v0", action="levels")


def test_the_full_observation_is_the_pipeline_and_then_the_count():
    envs = {mode: FinalPhaseEnv(observation=mode) for mode in ("full", "pipeline", "count")}
    for env in envs.values():
        env.reset(seed=0)
    for _ in range(20):
        full, pipeline, count = (env.step(4)[0].tolist() for env in envs.values())
        assert full == [*pipeline, count[-1]]


def test_a_kit_level_orders_the_whole_system_up_to_it():
    problem = KitProblem(demand_rates=[2, 1])
    by_level, by_quantity = KitEnv(problem, action="level"), KitEnv(problem)
    observation, _ = by_level.reset(seed=0)
    by_quantity.reset(seed=0)
    for _ in range(25):
        expected = by_quantity.step([max(5 - int(observation[1]), 0), 1, 0])
        observation, reward, *_ = by_level.step([6, 1, 0])
        assert (observation.tolist(), reward) == (expected[0].tolist(), expected[1])
