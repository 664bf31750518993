import math

import numpy as np
import pytest
from scipy import stats

from finalphase.envs import FinalPhaseVectorEnv


@pytest.mark.parametrize("cv", [0.3, 1, 2])
def test_lead_times_are_gamma(cv):
    env = FinalPhaseVectorEnv(5_000, lead_time=0.5, lead_time_cv=cv, horizon=100, demand_rate=1e-9, action="quantity")
    env.reset(seed=0)
    lead_times = 100 - env.step(np.ones(5_000, int))[4]["holding_cost"] / 0.2
    assert stats.kstest(np.maximum(lead_times, 0), stats.gamma(cv**-2, scale=0.5 * cv**2).cdf).pvalue > 0.01


def test_orders_cross_and_only_their_age_is_seen():
    env = FinalPhaseVectorEnv(
        2_000,
        lead_time=1,
        lead_time_cv=1,
        demand_rate=1e-9,
        review_interval=0.5,
        action="quantity",
        observation="pipeline",
    )
    env.reset(seed=0)
    env.step(np.full(2_000, 1))
    observations = env.step(np.full(2_000, 2))[0]
    assert {tuple(row) for row in observations[:, 5:9].tolist()} == {
        (0, 0, 0, 0),
        (0, 2, 0, 0),
        (0, 0, 1, 0),
        (0, 2, 1, 0),
    }
    assert (observations[:, 3] == 2).mean() == pytest.approx(math.exp(-1) * (1 - math.exp(-0.5)), abs=0.03)
