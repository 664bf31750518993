import gymnasium as gym
import pytest
from helpers import EDGE_CASES

from finalphase import Problem, ProblemRange, load, score, score_range, train


def test_the_generalist_serves_any_units_warns_outside_and_refuses_extensions():
    agent = load("generalist")
    gap = score(agent, Problem()).gap
    assert gap < 0.005
    assert score(agent, EDGE_CASES["cents-and-days"]).gap == pytest.approx(gap, abs=1e-6)
    env = gym.make("FinalPhaseRange-v0")
    assert score(lambda seen: agent.predict(seen)[0], Problem(), env=env).gap == pytest.approx(gap, abs=1e-6)
    with pytest.warns(UserWarning, match="λP is 400"):
        agent.for_problem(Problem(demand_rate=40))
    with pytest.raises(ValueError, match="does not support discount_rate"):
        score(agent, Problem(discount_rate=0.1))


def test_a_short_run_learns_a_range_and_is_saved_whole(tmp_path):
    narrow = ProblemRange(demand_rate=(2, 8))
    train(narrow, steps=500_000, copies=256, batch_size=1_024).save(tmp_path / "agent")
    agent = load(tmp_path / "agent")
    assert agent.problem == narrow
    assert score_range(agent, problems=narrow.sample(10)).median < 0.015
