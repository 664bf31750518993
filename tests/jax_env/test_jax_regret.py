"""The regret in ``info`` is that of `watch`."""

import numpy as np
import pytest
from jax_play import DAYS_AND_CENTS, erratic_policy, play, replay, totals

from finalphase import Problem, solve
from finalphase.jax import make

SLOW_PROBLEMS = {
    "days-and-cents": DAYS_AND_CENTS,
    "no-lead-time": Problem(lead_time=0, horizon=3, disposal_cost=1),
    "due-at-the-horizon": Problem(lead_time=1.5, horizon=1.5, initial_stock=4, initial_setup_cost=1),
    "huge-stock": Problem(horizon=2, initial_stock=1_000_000),
    "lumpy": Problem(demand_size=4, demand_rate=1, disposal_cost=-0.5),
    "long": Problem(horizon=100),
}
PROBLEMS = [
    pytest.param(Problem(), id="basic"),
    pytest.param(
        Problem(horizon=2, setup_cost=5, initial_setup_cost=2, initial_stock=1, demand_size=1.5, disposal_cost=2),
        id="everything",
    ),
    *(pytest.param(problem, id=name, marks=pytest.mark.slow) for name, problem in SLOW_PROBLEMS.items()),
]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_each_regret_is_that_of_watch(problem):
    env, _ = make(problem, regret=True, six_values=True)
    best = solve(problem)
    erratic = erratic_policy(env)
    copies = 96

    def policy(observations):
        """A third of the copies play the optimum, a third never order, and a third are erratic."""
        return np.choose(np.arange(copies) % 3, [best.predict(observations)[0], 0, erratic(observations)])

    played = play(env, policy, copies)
    true_regrets = replay(env, played, with_regret=True).regret[played.live]
    np.testing.assert_allclose(played.regret[played.live], true_regrets, rtol=1e-4, atol=1e-4 * problem.initial_price)
    assert played.regret.min() >= 0
    assert totals(played, "regret")[::3].mean() < 1e-6 * best.expected_cost
    assert totals(played, "regret").sum() == pytest.approx(true_regrets.sum(), rel=1e-5)
