"""PPO learns on each model. Settling is off, since it repairs even a network that has learned nothing."""

import numpy as np
import pytest
from helpers import EDGE_CASES
from recipe_helpers import QUICK, SHORT
from stable_baselines3 import PPO

from finalphase import Problem, ProblemRange, score, score_range, train
from finalphase.agents import Agent, KitAgent, RangeAgent, Settings
from finalphase.baselines import paper_formula, resolved_formula
from finalphase.envs import KIT_SUITE


def untrained(problem):
    return Agent(problem, Settings(), seed=0)


def test_it_learns_the_papers_model(ppo_agent):
    assert type(ppo_agent.model) is PPO
    assert ppo_agent.settling_steps == 0
    assert score(ppo_agent).gap < 0.005
    assert score(untrained(SHORT)).gap > 0.1


@pytest.mark.slow
def test_with_its_own_settings_it_learns_in_other_units():
    problem = EDGE_CASES["cents-and-days"].replace(horizon=365)
    assert score(train(problem, steps=120_000, settle=False)).gap < 0.005
    assert score(untrained(problem)).gap > 0.1


@pytest.mark.slow
def test_with_a_setup_cost_it_learns_when_to_order_apart_from_how_much():
    problem = Problem(setup_cost=4, late_price=1, holding_cost=0.5, horizon=8)
    agent = train(problem, steps=50_000, **QUICK)
    assert score(agent).gap < 0.02
    assert score(untrained(problem)).gap > 0.04
    assert score(paper_formula(problem)).gap > 0.5
    orders = agent.order(4, np.arange(-1, 10))
    assert orders[orders > 0].min() > 4


@pytest.mark.slow
def test_it_learns_batches():
    problem = Problem(demand_size=3, demand_rate=2, horizon=2)
    assert score(train(problem, steps=30_000, **QUICK)).gap < 0.03
    assert score(untrained(problem)).gap > 0.06


@pytest.mark.slow
def test_it_learns_with_random_lead_times():
    problem = Problem(lead_time_cv=1, horizon=3)
    assert score(train(problem, steps=90_000, **QUICK), episodes=10_000).gap < 0.02
    assert score(untrained(problem)).gap > 0.06


@pytest.mark.slow
def test_with_an_uncertain_rate_it_learns_to_read_the_count():
    problem = Problem(demand_rate_cv=1, horizon=2)
    agent = train(problem, steps=70_000, **QUICK)
    assert score(agent).gap < 0.01 < score(resolved_formula(problem)).gap
    assert score(untrained(problem)).gap > 0.05
    assert agent.order(1, 0, demands=20) > agent.order(1, 0, demands=0)


@pytest.mark.slow
def test_it_learns_a_range():
    narrow = ProblemRange(demand_rate=(2, 8))
    problems = narrow.sample(10)
    agent = train(narrow, steps=130_000, **QUICK)
    assert score_range(agent, problems=problems).median < 0.015
    assert score_range(RangeAgent(narrow, agent.settings, seed=0), problems=problems).median > 0.05


@pytest.mark.slow
def test_it_learns_kits():
    problem = KIT_SUITE["two-kits"]
    agent = train(problem, steps=80_000, **QUICK)
    assert score(agent).gap < 0.025
    assert score(KitAgent(problem, agent.settings, seed=0)).gap > 0.05
