import numpy as np
import pytest
from helpers import EDGE_CASES
from scipy import stats

from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv
from finalphase.envs.demand.shortages import stock_after

COMBINED = EDGE_CASES["everything"].replace(demand_rate_cv=0.6, horizon=4)


@pytest.mark.parametrize(("mean", "variance"), [(0.3, 4), (7, 0.25), (40, 1), (900, 1e-9)])
def test_lead_time_demand_is_negative_binomial(mean, variance):
    counts = np.arange(5_000)
    chances = stats.nbinom.pmf(counts, 1 / variance, 1 / (1 + mean * variance))
    for position in (1, round(mean) + 1, round(3 * mean) + 5):
        expected = chances @ np.maximum(position - counts, 0), chances @ np.maximum(counts - position, 0)
        assert stock_after(position, mean, variance) == pytest.approx(expected, rel=1e-5, abs=1e-12)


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
