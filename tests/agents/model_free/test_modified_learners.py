import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
import stable_baselines3
import torch
from sb3_contrib import RecurrentPPO
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

from finalphase import KitProblem, Problem, ProblemRange
from finalphase.agents import env_maker, learn_model_free
from finalphase.agents.model_free import learners
from finalphase.agents.model_free.recurrent import RecurrentLogisticPolicy
from finalphase.agents.model_free.scaling import Normalised, scaled
from finalphase.agents.model_free.settings import LEARNERS
from finalphase.benchmark import plan_runs
from finalphase.benchmark.running.measure import measure

ONE_YEAR = Problem(horizon=1)


def weights(model):
    return model.policy.parameters_to_vector().tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "options"),
    [
        ("ppo", 6_000, {}),
        ("a2c", 6_000, {}),
        ("dqn", 5_000, {"batch_size": 128}),
        ("sac", 10_000, {"batch_size": 64}),
        ("recurrent-ppo", 6_000, {"n_steps": 16}),
    ],
)
def test_each_learner_keeps_its_budget_and_learns(name, steps, options, tmp_path, monkeypatch):
    monkeypatch.setattr(learners, "_CHECKPOINTS", [0.03])  # each is a score
    options = {"copies": 16, **options}  # more updates from few steps
    (run,) = plan_runs({"a": ONE_YEAR}, [name], [0], steps=steps, episodes=200, track="model-free", options=options)
    result = measure(run, tmp_path, tmp_path)
    assert 0.95 * steps < result["steps"] <= steps
    assert result["score"]["gap"] < min(1, result["curve"][0][1])


@pytest.mark.parametrize("problem", [KitProblem(horizon=1), ProblemRange(demand_rate=(1, 5))])
def test_ppo_runs_on_every_model_and_a_seed_repeats(problem):
    first, again, other = (learn_model_free("ppo", env_maker(problem), 512, seed)[0].model for seed in (0, 0, 1))
    assert weights(first) == weights(again) != weights(other)


@pytest.mark.parametrize("name", ["ppo", "a2c", "dqn", "sac", "recurrent-ppo"])
def test_a_learner_is_saved_loaded_and_trained_further_like_any_model(name):
    baseline = replace(LEARNERS[name], copies=4)
    agent, env = learn_model_free(baseline, env_maker(ONE_YEAR), steps=256 if "ppo" in name else 64, seed=0)
    observations = np.array([[1, 0, 1], [0.7, 2, 0], [0.5, -1, 0]], np.float32)
    actions = agent.predict(observations)[0].tolist()

    file = io.BytesIO()
    agent.model.save(file)
    file.seek(0)
    algorithm = RecurrentPPO if name == "recurrent-ppo" else getattr(stable_baselines3, baseline.algorithm)
    loaded = algorithm.load(file, scaled(env))
    assert weights(loaded) == weights(agent.model)
    assert Normalised(loaded, agent.normaliser).predict(observations)[0].tolist() == actions
    assert pickle.loads(pickle.dumps(agent)).predict(observations)[0].tolist() == actions

    loaded.learn(512 if "ppo" in name else 64)
    assert weights(loaded) != weights(agent.model)


def test_a_saved_model_and_a_saved_policy_keep_the_width_that_training_reached(tmp_path):
    model = learn_model_free(replace(LEARNERS["ppo"], copies=4), env_maker(ONE_YEAR), steps=256, seed=0)[0].model
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    width = model.policy.action_dist.width
    assert width < LEARNERS["ppo"].widths[1]
    assert stable_baselines3.PPO.load(tmp_path / "model.zip").policy.action_dist.width == width
    assert type(model.policy).load(tmp_path / "policy.pt").action_dist.width == width


@pytest.mark.parametrize("starting_steps", [[0], [0, 2]])
def test_one_call_of_the_lstm_gives_what_stepping_it_gives(starting_steps):
    torch.manual_seed(0)
    lstm = torch.nn.LSTM(3, 4)
    features = torch.randn(2 * 5, 3)  # two sequences of five steps
    states = (torch.randn(1, 2, 4), torch.randn(1, 2, 4))
    starts = torch.zeros(2 * 5)
    starts[starting_steps] = 1
    ours = RecurrentLogisticPolicy._process_sequence(features, states, starts, lstm)
    stepped = RecurrentActorCriticPolicy._process_sequence(features, states, starts, lstm)
    torch.testing.assert_close(ours, stepped)
