import gymnasium as gym
import naive
import numpy as np
import pytest

from finalphase import KitProblem, score, solve
from finalphase.envs import KIT_SUITE, KitEnv

COST_KINDS = ("purchase", "holding", "backorder", "disposal", "kit_holding", "second_visit", "transfer")
TWO = KIT_SUITE["two-kits"]
ODD = KitProblem(
    demand_rates=[3, 0, 1.5], horizon=2, lead_time=0.6, max_on_order=2, disposal_cost=-0.8, kit_holding_cost=0.1
)


@pytest.mark.parametrize(
    "problem", [TWO, ODD, KitProblem(demand_rates=[2]), KitProblem(demand_rates=[1] * 10, horizon=2)]
)
def test_each_path_agrees_with_a_naive_simulator(problem):
    env, generator = KitEnv(problem), np.random.default_rng(0)
    for seed in range(15):
        depot, done = naive.Depot(problem), False
        assert env.reset(seed=seed)[0].tolist() == depot.observation()
        while not done:
            action = [
                int(generator.choice([0, 0, 0, 1, 4])),
                *(generator.random(problem.kits) < 0.7).astype(int).tolist(),
            ]
            observation, reward, done, _, info = env.step(action)
            depot.costs.clear()
            depot.decide(action)
            depot.run_until(info["time"], info["caller"] - 1 if info["demand"] else None)
            assert observation == pytest.approx(depot.observation()) and observation in env.observation_space
            assert [info[f"{kind}_cost"] for kind in COST_KINDS] == pytest.approx([depot.costs[k] for k in COST_KINDS])
            assert reward == pytest.approx(-sum(depot.costs.values()))


def test_a_seed_fixes_the_calls_whatever_the_agent_does():
    def calls(action, seed):
        env, found, done = KitEnv(), [], False
        env.reset(seed=seed)
        while not done:
            *_, done, _, info = env.step(action)
            found += [(info["time"], info["caller"])] * info["demand"]
        return found

    assert calls([0, 0, 0, 0, 0], 3) == calls([2, 1, 0, 1, 1], 3) != calls([0, 0, 0, 0, 0], 4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: KitProblem(demand_rates=[]), "no kits"),
        (lambda: KitProblem(demand_rates=[1] * 11), "11 kits"),
        (lambda: KitProblem(demand_rates=[1, -2]), "negative rate"),
        (lambda: KitProblem(lead_time=0), "lead_time must be above 0"),
        (lambda: KitProblem(horizon=1, disposal_cost=-1.5), "unbounded"),
        (lambda: KitEnv().modes.decode([1, 0, 1], 1), "length 5"),
        (lambda: KitEnv().modes.decode(np.array([1, 0, 2, 0, 0]), 1), "0 or 1"),
        (lambda: KitEnv(reward="expected"), "reward"),
        (lambda: gym.make("FinalPhase-v0", problem=TWO), "use FinalPhaseKits-v0"),
        (lambda: solve(KitProblem(demand_rates=[9] * 10)), "past the solver's limit"),
        (lambda: solve(KitProblem(lead_time=1e-4)), "past the solver's limit"),
        (lambda: score(solve(TWO), ODD), "for 2 kits"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
