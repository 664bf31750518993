import gymnasium as gym
import numpy as np
import pytest

from finalphase import KitProblem, score, solve
from finalphase.envs import KIT_SUITE

TWO = KIT_SUITE["two-kits"]
ODD = KitProblem(
    demand_rates=[3, 0, 1.5], horizon=2, lead_time=0.6, max_on_order=2, disposal_cost=-0.8, kit_holding_cost=0.1
)


@pytest.mark.slow
def test_regret_agrees_with_paired_samples_for_any_agent():
    def erratic(seen):
        return np.column_stack(
            [
                3 * (seen[:, 1] < 1) + 29 * seen[:, 2] * (seen[:, 0] > 2.5),
                seen[:, 0] % 1 < 0.5,
                seen[:, 3] > 0,
                seen[:, 3] < 2,
            ]
        ).astype(int)

    for problem in (ODD, ODD.replace(horizon=3)):
        by_regret, paired = (score(erratic, problem, method, episodes=3_000) for method in ("regret", "sampled"))
        assert by_regret.cost == pytest.approx(paired.cost, abs=4 * np.hypot(by_regret.stderr, paired.stderr))
    single = score(
        lambda seen: erratic(seen[None])[0].tolist(), gym.make("FinalPhaseKits-v0", problem=ODD), episodes=20
    )
    assert single.cost == pytest.approx(score(erratic, ODD, episodes=20).cost)


@pytest.mark.parametrize("part", ["first_order", "over_ordering", "kit_decisions"])
def test_regret_falls_on_the_kind_of_decision_that_errs(part):
    best = solve(TWO)

    def flawed(seen):
        actions, first = best.predict(seen)[0], seen[:, 2] > 0
        actions[:, 0] += {"first_order": 3 * first, "over_ordering": seen[:, 0] < 0.02}.get(part, 0)
        actions[:, 1] *= part != "kit_decisions"
        return actions

    result = score(flawed, TWO, episodes=2_000)
    assert getattr(result.regret, part) == pytest.approx(result.difference, rel=0.03) and result.difference > 0.01
