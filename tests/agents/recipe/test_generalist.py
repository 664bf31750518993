import gymnasium as gym
import pytest
from helpers import EDGE_CASES

from finalphase import Problem, load, score


@pytest.fixture(scope="module")
def generalist():
    return load("generalist")


def test_it_has_one_gap_in_any_units_and_in_its_own_environment(generalist):
    gap = score(generalist, Problem()).gap
    assert gap < 0.005
    assert score(generalist, EDGE_CASES["cents-and-days"]).gap == pytest.approx(gap, abs=1e-6)
    env = gym.make("FinalPhaseRange-v0")
    assert score(lambda seen: generalist.predict(seen)[0], Problem(), env=env).gap == pytest.approx(gap, abs=1e-6)


def test_it_warns_outside_its_range(generalist):
    with pytest.warns(UserWarning, match="λP is 400"):
        generalist.for_problem(Problem(demand_rate=40))


def test_it_refuses_extensions(generalist):
    with pytest.raises(ValueError, match="does not support discount_rate"):
        score(generalist, Problem(discount_rate=0.1))
