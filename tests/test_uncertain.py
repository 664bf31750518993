"""An uncertain demand rate: the model, its Bayes-optimal policy, and what is compared with it."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from helpers import EDGE_CASES, UNCERTAIN, Rule, keep, mean_and_stderr
from scipy import integrate, stats

from finalphase import Problem, score, solve, train
from finalphase.baselines import final_order, paper_formula, resolved_formula, told_the_rate_bound
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, env_id
from finalphase.envs.shortages import stock_after

WIDE = Problem(demand_rate_cv=1, horizon=2)
COMBINED = EDGE_CASES["everything"].replace(demand_rate_cv=0.6, horizon=4)


@pytest.mark.parametrize("name", UNCERTAIN)
def test_reference_values_and_simulation(name):
    case = UNCERTAIN[name]
    problem = gym.make(env_id(name)).unwrapped.problem
    assert problem == Problem(**case["changes"])
    best = solve(problem)
    assert (best.first_order, best.kind) == (case["first_order"], "optimal")
    assert best.expected_cost == pytest.approx(case["expected_cost"], rel=1e-5)
    played = score(best, episodes=10_000)
    assert 0 <= played.gap < 1e-5
    assert played.sample_mean == pytest.approx(best.expected_cost, abs=4 * played.sample_stderr)


@pytest.mark.parametrize("problem", [WIDE, COMBINED, EDGE_CASES["pause-in-demand"].replace(demand_rate_cv=0.5)])
def test_a_naive_simulator_and_the_expected_reward_confirm_the_optimum(problem):
    best, generator = solve(problem), np.random.default_rng(0)
    mean, stderr = mean_and_stderr([naive.counting_cost(problem, best.order, generator) for _ in range(1_000)])
    assert mean == pytest.approx(best.expected_cost, abs=4 * stderr)
    env = FinalPhaseVectorEnv(20_000, problem, action="quantity", observation="count", reward="expected")
    observations, returns, playing = env.reset(seed=1)[0], np.zeros(20_000), np.ones(20_000, bool)
    while playing.any():
        actions = np.zeros(20_000, int)
        actions[playing] = best.order(*observations[playing].T)
        observations, rewards, done, *_ = env.step(actions)
        returns += rewards * playing
        playing &= ~done
    mean, stderr = mean_and_stderr(returns)
    assert -mean == pytest.approx(best.expected_cost, abs=4 * stderr)


def test_it_tends_to_the_closed_form_and_a_known_rate_is_stored_as_before():
    excess = [solve(Problem(demand_rate_cv=cv)).expected_cost / 77.24662261 - 1 for cv in (0.03, 0.003, 1e-9)]
    assert excess[0] > 50 * abs(excess[1]) and abs(excess[2]) < 1e-5
    assert "demand_rate_cv" not in Problem().to_dict()


@pytest.mark.parametrize(("mean", "variance"), [(0.3, 4), (7, 0.25), (40, 1), (900, 1e-9)])
def test_lead_time_demand_is_negative_binomial(mean, variance):
    counts = np.arange(5_000)
    chances = stats.nbinom.pmf(counts, 1 / variance, 1 / (1 + mean * variance))
    for position in (1, round(mean) + 1, round(3 * mean) + 5):
        expected = chances @ np.maximum(position - counts, 0), chances @ np.maximum(counts - position, 0)
        assert stock_after(position, mean, variance)[:2] == pytest.approx(expected, rel=1e-5, abs=1e-12)


def test_the_hidden_rate_is_gamma_and_drives_demand():
    env = FinalPhaseVectorEnv(5_000, demand_rate_cv=0.5, horizon=1e3)
    env.reset(seed=0)
    rates = env.hidden_rate
    assert stats.kstest(rates, stats.gamma(4).cdf).pvalue > 0.01
    assert stats.kstest(rates * env.step(np.zeros(5_000, int))[4]["time"], "expon").pvalue > 0.01


@pytest.mark.parametrize("observation", ["position", "count", "pipeline"])
@pytest.mark.parametrize("reward", ["realized", "expected"])
def test_nothing_but_demand_tells_of_the_hidden_rate(observation, reward):
    """An episode, and a replay of its demands under another hidden rate, look the same to a learner."""
    env, twin = (FinalPhaseEnv(COMBINED, observation=observation, reward=reward) for _ in range(2))
    twin.reset(seed=2)
    seen = [env.reset(seed=1), env.step(7)]
    assert abs(env.hidden_rate / twin.hidden_rate - 1) > 0.1
    while not seen[-1][2]:
        seen.append(env.step(7))
    times = [step[4]["time"] for step in seen[1:] if step[4]["demand"]]
    replayed = [twin.reset(seed=2, options={"demand_times": times}), *(twin.step(7) for _ in seen[1:])]
    assert (repr(replayed), twin.observation_space, twin.action_space) == (
        repr(seen),
        env.observation_space,
        env.action_space,
    )
    assert observation != "count" or seen[-1][0][3] == len(times) > 3


@pytest.mark.parametrize("problem", [WIDE, COMBINED])
def test_bayes_regret_agrees_with_plain_play_for_agents_with_and_without_the_count(problem):
    counting = Rule(lambda remaining, position, initial, demands: np.maximum(2 + demands // 3 - position, 0))
    for agent in (keep(3, 60), counting, Rule(lambda *_: 0)):
        result = score(agent, problem, episodes=4_000)
        assert result.method == "regret"
        assert result.cost == pytest.approx(result.sample_mean, abs=4 * (result.sample_stderr + result.stderr))
    once = final_order(problem)
    result = score(once, episodes=8_000)
    assert result.cost == pytest.approx(once.expected_cost, abs=4 * result.stderr)


def test_the_count_reaches_a_policy_through_the_environment():
    best = solve(WIDE)
    env = gym.make("FinalPhase-v0", problem=WIDE, observation="count")
    assert score(lambda seen: best.predict(seen)[0], env, episodes=300).gap < 1e-5
    for ask in (lambda: best.order(1, 0), lambda: best.level(1), lambda: best.predict(np.zeros(3))):
        with pytest.raises(ValueError, match="demands so far"):
            ask()
    with pytest.warns(UserWarning, match="not solved for"):
        best.level(1.99, demands=90)


def test_the_formula_is_solved_again_at_the_posterior_mean():
    policy = resolved_formula(WIDE)
    for remaining, demands in ((1.5, 0), (1.5, 9), (0.45, 30)):
        rate = 4 * (1 + demands) / (1 + 4 * (2 - remaining))
        assert policy.order(remaining, -1, demands=demands) == solve(Problem(demand_rate=rate)).level(remaining) + 1
    assert 0 < score(policy).gap < score(paper_formula(WIDE)).gap


def test_being_told_the_rate_is_a_bound_below_the_optimum():
    def weighted_cost(rate):
        return solve(Problem(demand_rate=rate, horizon=2)).expected_cost * stats.expon(scale=4).pdf(rate)

    rates = np.geomspace(1e-4, 90, 700)
    bound = told_the_rate_bound(WIDE)
    assert bound == pytest.approx(integrate.trapezoid([weighted_cost(rate) for rate in rates], rates), rel=3e-4)
    assert bound < solve(WIDE).expected_cost == score(keep(3), WIDE, episodes=2).optimal_cost


def test_what_cannot_be_solved_is_refused_at_once():
    with pytest.raises(ValueError, match="limit of 3,000"):
        solve(Problem(demand_rate=100, demand_rate_cv=1))
    with pytest.raises(ValueError, match="does not support demand_rate_cv"):
        score(keep(3), WIDE, "exact")


def test_the_recipe_learns_to_read_the_count():
    agent = train(WIDE, steps=300_000)
    assert score(agent).gap < 0.01 < score(resolved_formula(WIDE)).gap
    assert agent.order(1, 0, demands=20) > agent.order(1, 0, demands=0)
