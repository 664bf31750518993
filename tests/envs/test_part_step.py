import naive
import numpy as np
import pytest
from env_episodes import demand_times, play
from helpers import EDGE_CASES, keep, mean_and_stderr
from scipy import stats

from finalphase.baselines import solve
from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv, Problem
from finalphase.envs.part.modes import REWARDS
from finalphase.envs.part.records import COST_KINDS
from finalphase.scoring import score


@pytest.mark.parametrize("name", EDGE_CASES)
def test_each_path_agrees_with_a_naive_simulator(name):
    problem, generator = EDGE_CASES[name], np.random.default_rng(0)
    env = FinalPhaseEnv(problem, action="quantity", observation="pipeline")
    for seed in range(20):
        steps = play(env, lambda _: generator.choice([0, 0, 1, 1, 3]), seed)
        orders = iter(info["ordered"] for _, _, info in steps)
        sizes = [info["demand"] for _, _, info in steps if info["demand"]]
        expected = naive.simulate(problem, demand_times(steps), lambda *_, orders=orders: next(orders), sizes=sizes)
        for (observation, reward, info), (time, stock, on_order, costs) in zip(steps, expected, strict=True):
            assert (info["time"], info["on_hand"] - info["backorders"], info["on_order"]) == (time, stock, on_order)
            assert [info[f"{kind}_cost"] for kind in COST_KINDS] == pytest.approx([costs[k] for k in COST_KINDS])
            assert reward == pytest.approx(-sum(costs.values()))
            state = [problem.horizon - time, stock + on_order, 0, max(stock, 0), max(-stock, 0)]
            assert observation[:5] == pytest.approx(state)
            assert observation[5:].sum() == on_order


@pytest.mark.parametrize("name", EDGE_CASES)
def test_mean_return_agrees_with_the_exact_cost_in_both_reward_modes(name):
    problem, spreads = EDGE_CASES[name], {}
    for policy in (solve(problem), keep(2, until=0)):
        exact = score(policy, problem).cost
        for reward in REWARDS:
            env = FinalPhaseVectorEnv(8_000, problem, action="quantity", reward=reward)
            observations, returns, playing = env.reset(seed=1)[0], np.zeros(8_000), np.ones(8_000, bool)
            while playing.any():
                observations, rewards, done, *_ = env.step(policy.order(*observations.T))
                returns += rewards * playing
                playing &= ~done
            mean, spreads[reward] = mean_and_stderr(returns)
            assert -mean == pytest.approx(exact, abs=4 * spreads[reward] + 1e-8)
        if problem.lead_time:
            assert spreads["expected"] < spreads["realized"]
        else:  # there is no lead-time demand to average out
            assert spreads["expected"] == pytest.approx(spreads["realized"])


def test_demand_is_poisson_with_the_rates_of_the_profile():
    env = FinalPhaseEnv(demand_rate=[(0, 6), (1, 0), (2, 2)], horizon=4)
    env.reset(seed=0)
    episodes = [demand_times(play(env, lambda _: 0)) for _ in range(3_000)]
    counts = [len(times) for times in episodes]
    assert (np.mean(counts), np.var(counts)) == (pytest.approx(10, abs=0.2), pytest.approx(10, abs=0.9))
    assert stats.kstest(np.concatenate(episodes), lambda t: np.interp(t, [0, 1, 2, 4], [0, 0.6, 0.6, 1])).pvalue > 0.01


def test_a_seed_fixes_demand_whatever_the_agent_and_the_lead_times_do():
    plain, busy = FinalPhaseEnv(), FinalPhaseEnv(lead_time_cv=1, review_interval=0.7, action="quantity")
    for seed in (5, None, None):
        assert demand_times(play(plain, lambda _: 0, seed)) == demand_times(play(busy, lambda _: 2, seed))
    assert demand_times(play(plain, lambda _: 0, 5)) != demand_times(play(plain, lambda _: 0, 6))


def test_the_pipeline_shows_orders_by_age():
    env = FinalPhaseEnv(lead_time=4, horizon=9, review_interval=0.3, action="quantity", observation="pipeline")
    placed, now = [], 0.0
    for observation, _, info in play(env, lambda _: 2, seed=0)[:-1]:
        placed.append(now)
        now = info["time"]
        ages = [now - time for time in placed if time + 4 > now]
        assert observation[5:].tolist() == (2 * np.histogram(ages, np.linspace(0, 4, 9))[0]).tolist()


@pytest.mark.parametrize("problem", [Problem(), Problem(setup_cost=2, initial_setup_cost=1), Problem(lead_time=3)])
def test_the_step_without_extensions_equals_the_step_with_them(problem):
    without, extended = FinalPhaseEnv(problem), FinalPhaseEnv(problem, observation="count")
    assert without.simulator.extensions is None and extended.simulator.extensions is not None
    for seed in range(5):
        ours = [(seen.tolist(), *rest) for seen, *rest in play(without, lambda _: 6, seed)]
        assert ours == [(seen[:3].tolist(), *rest) for seen, *rest in play(extended, lambda _: 6, seed)]
