import numpy as np
import pytest
from helpers import BATCHES

from finalphase import Problem
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv

LUMPY = Problem(**BATCHES["lumpy"]["changes"])


def demands_of(env, **reset):
    env.reset(**reset)
    found, done = [], False
    while not done:
        *_, done, _, info = env.step(3)
        found += [(info["time"], info["demand"])] * bool(info["demand"])
    return found


@pytest.mark.parametrize("law", [2.5, [(1, 0.7), (3, 0.2), (12, 0.1)]])
def test_sizes_follow_their_law_and_leave_the_times_alone(law):
    env = FinalPhaseEnv(demand_size=law, demand_rate=400)
    times, sizes = zip(*demands_of(env, seed=1), strict=True)
    assert list(times) == [time for time, _ in demands_of(FinalPhaseEnv(demand_rate=400), seed=1)]
    chances = dict(law) if isinstance(law, list) else {size: 0.4 * 0.6 ** (size - 1) for size in (1, 2, 5)}
    assert {size: sizes.count(size) / len(sizes) for size in chances} == pytest.approx(chances, abs=0.025)
    assert abs(np.corrcoef(sizes[1:], sizes[:-1])[0, 1]) < 0.06


def test_the_count_is_of_customers_and_the_demand_of_parts():
    env = FinalPhaseVectorEnv(2, LUMPY, observation="count")
    env.reset(seed=0, options={"demand_times": [[1, 2], [3]], "demand_sizes": [[5, 1], [9]]})
    observations, *_, info = env.step([3, 3])
    assert (observations[:, 3].tolist(), info["demand"].tolist()) == ([1, 1], [5, 9])
    assert info["backorders"].tolist() == [3, 7]


def test_a_replay_takes_sizes_on_any_problem():
    options = {"demand_times": [0.5, 4], "demand_sizes": [7, 2]}
    assert demands_of(FinalPhaseEnv(), options=options) == [(0.5, 7), (4, 2)]
    for sizes, cause in (([1], "1 entries for 2"), ([0, 1], "whole numbers"), ([1.5, 1], "whole numbers")):
        with pytest.raises(ValueError, match=cause):
            FinalPhaseEnv().reset(options={**options, "demand_sizes": sizes})


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (0.5, "at least 1"),
        ([(0, 1)], "size 0"),
        ([(1, 0.5), (2, 0.4)], "sum to 0.9"),
        ([(1.5, 1)], "fractional size 1.5"),
        ([(2, 0.5), (2, 0.5)], "size 2 repeated"),
        ([(1, 1.5), (2, -0.5)], "negative chance"),
        ([1, 2], "pairs"),
        (10**6, "limit"),
    ],
)
def test_a_bad_law_is_named(law, cause):
    with pytest.raises(ValueError, match=f"demand_size.*{cause}"):
        Problem(demand_size=law)
