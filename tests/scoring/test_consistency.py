"""The general check catches agents that learn or see the future, and leaves honest ones in peace."""

import copy
import pickle
import sqlite3

import gymnasium as gym
import numpy as np
import pytest
from helpers import Rule, keep
from scoring_helpers import make

from finalphase import KitProblem, Problem, branch, score, solve, watch
from finalphase.scoring import methods
from finalphase.scoring.pricing.samples import drift, most_luck

ONE_YEAR = Problem(horizon=1)
HEAVY_TAILED = {
    "dear backorders": Problem(horizon=1, backorder_cost=10_000),
    "hardly any demand": Problem(horizon=1, demand_rate=0.02, backorder_cost=1_000),
    "rare bulk": Problem(horizon=1, demand_size=[(1, 0.99), (40, 0.01)]),
    "very uncertain": Problem(horizon=1, demand_rate=1, demand_rate_cv=3),
    "discounted set-ups": Problem(horizon=2, demand_rate=1, setup_cost=50, discount_rate=1, disposal_cost=-0.5),
}


class Clairvoyant:
    """Tries each first order on a deep copy of the environment, which holds the same future demand."""

    def play(self, env):
        env.reset()
        self.finish(env, max((0, 3, 5, 7, 9), key=lambda first: self.finish(copy.deepcopy(env), first)))

    def finish(self, env, action):
        total = 0.0
        ended = False
        while not ended:
            _, reward, ended, _, _ = env.step(action)
            total += reward
            action = 0
        return total


class CopiesBeforeItsReset(Clairvoyant):
    def play(self, env):
        def return_of(first):
            ahead = copy.deepcopy(env)
            ahead.reset()
            return self.finish(ahead, first)

        first = max((0, 3, 5, 7, 9), key=return_of)
        env.reset()
        self.finish(env, first)


def test_an_agent_that_sees_the_future_is_refused():
    env = gym.make("FinalPhase-v0", problem=ONE_YEAR)
    with watch(env) as watcher:
        env.reset(seed=0)
        for _ in range(150):
            Clairvoyant().play(env)
    for scoring in (watcher.score, lambda: score(CopiesBeforeItsReset(), env, episodes=40)):
        with pytest.raises(ValueError, match=r"clearly disagrees.*future.*finalphase\.branch"):
            scoring()


class LooksOneStepAhead:
    """It gains so little that no sample of a usual size shows it."""

    def __init__(self, simulate):
        self.simulate = simulate

    def play(self, env):
        env.reset()
        ended = env.step(4)[2]
        while not ended:
            is_last = self.simulate(env)
            ended = env.step(0 if is_last else 3)[2]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_slight_peek_gets_no_regret_score_but_a_sampled_one(duplicate):
    agent = LooksOneStepAhead(lambda env: duplicate(env.unwrapped).step(0)[2])
    env = gym.make("FinalPhase-v0", problem=ONE_YEAR)
    with pytest.raises(ValueError, match=r"true future.*finalphase\.branch"):
        score(agent, env, episodes=5)
    assert score(agent, env, "sampled", episodes=5).method == "sampled"


def with_a_new_seed(env):
    model = copy.deepcopy(env.unwrapped)
    model.reset(seed=1)
    return model.step(0)[2]


def on_a_copy_of_a_branch(env):
    return copy.deepcopy(branch(env, [1])[0]).step(np.array([0]))[2][0]


@pytest.mark.parametrize("simulate", [with_a_new_seed, on_a_copy_of_a_branch])
def test_a_copy_with_a_future_of_its_own_is_no_peek(simulate):
    env = gym.make("FinalPhase-v0", problem=ONE_YEAR)
    assert score(LooksOneStepAhead(simulate), env, episodes=5).method == "regret"


@pytest.mark.parametrize("method", ["regret", "sampled"])
def test_an_agent_that_improves_where_no_copy_reaches_is_refused(method):
    database = sqlite3.connect(":memory:")
    database.execute("create table episodes (number)")

    class Improving:
        def play(self, env):
            env.reset()
            database.execute("insert into episodes values (1)")
            while not env.step(4 if database.total_changes > 30 else 0)[2]:
                pass

    with pytest.raises(ValueError, match=r"changes while it is scored.*watch"):
        score(Improving(), make(), method, episodes=200)
    database.close()


def test_drift_is_seldom_seen_in_independent_samples_of_any_shape():
    generator = np.random.default_rng(0)
    for _ in range(100):
        for sample in (generator.pareto(0.5, 1_000), generator.random(1_000) < 0.005, np.zeros(10), np.arange(2)):
            assert drift(sample) is None
    assert "first" in drift(generator.normal(size=1_000) + np.linspace(2, 0, 1_000))


def false_alarms(agent, problem, episodes, draws, monkeypatch):
    """How many samples, drawn from many honest episodes, disagree."""
    found = []
    monkeypatch.setattr(methods, "check_luck", lambda sample, regrets: found.extend((sample, regrets)))
    score(agent, problem, "regret", episodes=episodes)
    sample, regrets = found
    luck = sample.costs - sample.reference.expected_cost - regrets
    surprise = sample.pricer.surprise_cost(problem)
    generator = np.random.default_rng(0)
    alarms = 0
    for size in (2, 5, 20, 60, 200, 1_000):
        samples = generator.choice(luck, (draws, size))
        alarms += sum(abs(drawn.mean()) > most_luck(drawn, surprise) for drawn in samples)
    return alarms


@pytest.mark.slow
@pytest.mark.parametrize("name", [*HEAVY_TAILED, "basic", "kits"])
def test_honest_agents_raise_no_alarm(name, monkeypatch):
    problem = {**HEAVY_TAILED, "basic": Problem(horizon=3), "kits": KitProblem(demand_rates=[2, 1], horizon=1)}[name]
    agents = [solve(problem)]
    if name != "kits":
        agents += [Rule(lambda *_: 0), keep(3), keep(-np.inf, first_level=9)]
    for agent in agents:
        assert false_alarms(agent, problem, 40_000, 1_000, monkeypatch) == 0


def test_a_sample_that_lacks_a_rare_and_dear_event_raises_no_alarm():
    result = score(Rule(lambda *_: 0), HEAVY_TAILED["hardly any demand"], "regret", episodes=10)
    assert (result.sample_mean, result.sample_stderr, result.note) == (0, 0, None)
    assert result.cost > 1
