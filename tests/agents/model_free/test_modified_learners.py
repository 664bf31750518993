from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from finalphase import KitProblem, Problem, ProblemRange
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free.bell import Bell
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark import plan_runs
from finalphase.benchmark.running.measure import measure

ONE_YEAR = Problem(horizon=1)


@pytest.mark.parametrize("name", LEARNERS)
def test_each_baseline_keeps_its_budget_and_learns(name, tmp_path, monkeypatch):
    monkeypatch.setitem(LEARNERS, name, replace(LEARNERS[name], copies=16))  # more updates from few steps
    (run,) = plan_runs({"a": ONE_YEAR}, [name], [0], steps=10_000, episodes=200, track="model-free")
    result = measure(run, tmp_path)
    assert 9_500 < result["steps"] <= 10_000
    assert result["score"]["gap"] < min(1, result["curve"][0][1])


@pytest.mark.parametrize("problem", [KitProblem(horizon=1), ProblemRange(demand_rate=(1, 5))])
def test_ppo_runs_on_every_model_and_a_seed_repeats(problem):
    agents = [learn_model_free("ppo", env_maker(problem), 4_096, seed)[0] for seed in (0, 0, 1)]
    first, again, other = (agent.model.policy.parameters_to_vector().tolist() for agent in agents)
    assert first == again != other


@pytest.mark.parametrize("space", [gym.spaces.Discrete(9), gym.spaces.MultiDiscrete([7, 2, 3])])
def test_a_bell_samples_each_action_as_often_as_it_says(space):
    torch.manual_seed(0)
    sizes = np.atleast_1d(getattr(space, "nvec", getattr(space, "n", None)))
    every = torch.tensor(list(np.ndindex(*sizes))).reshape(-1, *space.shape)
    bell, outputs = Bell(space, gain=0.5, width=0.3), torch.randn(1, 2 * len(sizes))
    outputs[0, len(sizes)] = 4  # the first entry's gate is then open about a quarter of the time
    chances = bell.proba_distribution(outputs.expand(len(every), -1)).log_prob(every).exp().numpy()
    drawn = bell.proba_distribution(outputs.expand(100_000, -1)).sample().reshape(100_000, -1).numpy()
    counts = np.bincount(np.ravel_multi_index(drawn.T, sizes), minlength=len(every))
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert counts / 100_000 == pytest.approx(chances, abs=0.005)


def test_a_narrow_bell_reaches_every_action_and_no_other():
    bell, shifts = Bell(gym.spaces.Discrete(50), gain=1, width=0.03), torch.linspace(-300, 300, 60_001)
    actions = bell.proba_distribution(torch.stack([shifts, 0 * shifts], dim=1)).mode()
    assert actions.unique().tolist() == list(range(50))
    assert bell.log_prob(actions.flip(0)).isfinite().all()
