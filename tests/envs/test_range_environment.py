import hashlib

import gymnasium as gym
import numpy as np
import pytest
from helpers import EDGE_CASES
from scipy import stats

from finalphase import Problem, ProblemRange
from finalphase.agents import FinalPhaseVecEnv
from finalphase.envs import FinalPhaseEnv, RangeEnv, RangeVectorEnv, frozen_problems
from finalphase.envs.ranges.problem import quantities_of

LAWS = [
    stats.loguniform(1, 200),
    stats.loguniform(0.005, 0.4),
    stats.uniform(1, 4),
    stats.loguniform(0.1, 6),
    stats.loguniform(10, 500),
    stats.uniform(-0.5, 2.5),
]
BASIC_QUANTITIES = [40, 0.025, 2, 2, 100, 0]


def test_problems_follow_the_stated_laws_independently():
    drawn = RangeVectorEnv(3_000).reset(seed=0)[0][:, 3:]
    for table in (
        drawn,
        *(
            np.array([quantities_of(own) for own in problems])
            for problems in (ProblemRange().sample(500), frozen_problems())
        ),
    ):
        assert min(stats.kstest(column, law.cdf).pvalue for column, law in zip(table.T, LAWS, strict=True)) > 0.001
    assert abs(stats.spearmanr(drawn).statistic - np.eye(6)).max() < 0.07


def test_the_test_sets_are_frozen():
    inside, outside = frozen_problems("inside"), frozen_problems("outside")
    assert [len(ProblemRange().outside(problem)) for problem in inside + outside] == [0] * 200 + [1] * 50
    wide = ProblemRange().bounds * ([[1 / 3, 3]] * 5 + [[3, 3]])
    assert all((wide[:, 0] <= quantities_of(own)).all() and (quantities_of(own) <= wide[:, 1]).all() for own in outside)
    assert hashlib.sha256(repr([own.to_dict() for own in inside + outside]).encode()).hexdigest()[:12] == "8f74adf53219"


@pytest.mark.parametrize("reward", ["realized", "expected"])
def test_each_episode_is_that_of_its_problem_in_the_plain_environment(reward):
    env = RangeEnv(lead_time=(0.01, 1.5), reward=reward)
    for seed in range(25):
        observation, done = env.reset(seed=seed)[0], False
        plain = FinalPhaseEnv(env.current_problem, reward=reward)
        assert observation[3:] == pytest.approx(quantities_of(plain.problem))
        plain.reset(seed=seed)
        while not done:
            observation, earned, done, _, info = env.step(3)
            expected = plain.step(3)
            assert (observation[:3].tolist(), earned, info) == (
                expected[0].tolist(),
                pytest.approx(expected[1]),
                expected[4],
            )
            assert observation in env.observation_space


def test_an_option_fixes_the_problem_of_one_episode_in_any_units():
    env = gym.make("FinalPhaseRange-v0")
    assert env.reset(seed=0, options={"problem": EDGE_CASES["cents-and-days"]})[0][3:] == pytest.approx(
        BASIC_QUANTITIES
    )
    assert env.reset()[0][3] != 40
    vec_env = FinalPhaseVecEnv(2, ProblemRange())
    vec_env.set_options([{}, {"problem": Problem()}])
    assert (vec_env.reset()[:, 3] == 40).tolist() == [False, True]
    with pytest.warns(UserWarning, match="λP is 400"):
        env.reset(options={"problem": Problem(demand_rate=40)})
    with pytest.raises(ValueError, match="does not support setup_cost"):
        env.reset(options={"problem": Problem(setup_cost=1)})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"late_price": (0.5, 2)}, "at least initial_price"),
        ({"disposal_cost": (-1.2, 0), "late_price": (2, 3)}, "unbounded"),
        ({"disposal_cost": -1.2, "late_price": 2, "holding_cost": 6, "lead_time": (0.1, 2)}, "unbounded"),
        ({"demand_rate": (0, 5)}, "above 0"),
        ({"demand_rate": (9, 5)}, "9 is above 5"),
        ({"demand_rate": (1, 1e6)}, "limit"),
        ({"lead_time": (1, 2, 3)}, "low, high"),
    ],
)
def test_a_range_that_admits_an_invalid_problem_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        ProblemRange(**fields)
