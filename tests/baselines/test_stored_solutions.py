"""Policies that release 0.3 pickled still open, and act as a fresh solve does."""

import gzip
import pickle

import gymnasium as gym
import pytest
from helpers import DATA

from finalphase.baselines import resolved_formula, solve
from finalphase.baselines.kits.heuristics import KitRule

SOLVERS = {
    "closed form": solve,
    "set-up cost": solve,
    "uncertain": solve,
    "resolved formula": resolved_formula,
    "kits": solve,
    "full kits": lambda problem: KitRule(problem, full_kits=1, extra=1),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_policy_pickled_by_release_0_3(name):
    stored = pickle.loads(gzip.decompress((DATA / "solutions-0.3.pickle.gz").read_bytes()))[name]
    fresh = SOLVERS[name](stored.problem)
    modes = {"observation": "count"} if getattr(stored, "reads_count", False) else {}
    env = gym.make(stored.problem.env_id, problem=stored.problem, **modes)
    later_decisions = 0
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        ended = False
        while not ended:
            action, _ = stored.predict(observation)
            assert (action == fresh.predict(observation)[0]).all()
            observation, _, ended, _, _ = env.step(action)
            later_decisions += not ended
    assert later_decisions > 0
