"""The rewards that PPO learns from rank policies as the true costs do."""

import numpy as np
import pytest
from helpers import EDGE_CASES, keep, mean_and_stderr

from finalphase import KitProblem, Problem, ProblemRange, score, solve
from finalphase.agents import Agent, Settings
from finalphase.agents.recipe.training import new_agent

COPIES = 8_000


def learning_returns(env, policy):
    """In money, on the same demands for every policy."""
    env.seed(0)
    observations = env.reset()
    playing = np.ones(COPIES, bool)
    totals = np.zeros(COPIES)
    while playing.any():
        observations, rewards, done, _ = env.step(policy.order(*observations.T))
        totals += rewards * playing * env.scale
        playing &= ~done
    return totals


@pytest.mark.parametrize("name", ["basic", "everything", "pause-in-demand", "recycling"])
def test_learning_returns_differ_as_true_costs_do(name):
    problem = EDGE_CASES[name]
    env = Agent(problem, Settings(copies=COPIES), seed=0).env
    rival = keep(2, 9, until=0)
    mean, stderr = mean_and_stderr(learning_returns(env, solve(problem)) - learning_returns(env, rival))
    assert mean == pytest.approx(score(rival, problem).difference, abs=4 * stderr)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(horizon=2),
        Problem(horizon=2, demand_rate_cv=1, demand_size=3),
        ProblemRange(demand_rate=(2, 8)),
        KitProblem(demand_rates=[2, 1], horizon=2),
    ],
    ids=["part", "uncertain batches", "range", "kits"],
)
def test_the_control_variates_surprises_have_mean_zero(problem):
    agent = new_agent(problem, Settings(copies=2_048), seed=0)
    observations = agent.env.reset()
    totals = 0
    for _ in range(12):
        observations, *_ = agent.env.step(agent.actions_for(observations))
        totals = totals + agent.env.possible_events.surprise
    for of_one_kind in totals:
        mean, stderr = mean_and_stderr(of_one_kind)
        assert 0 < stderr < 0.1
        assert abs(mean) < 4 * stderr
