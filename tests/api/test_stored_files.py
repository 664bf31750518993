"""What users stored with any release opens, and acts as it did. That release wrote each file and each figure here."""

import json
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from helpers import DATA
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from finalphase import KitProblem, Problem, load, score
from finalphase.agents import Settings, env_maker
from finalphase.agents.model_free import one_file_ppo
from finalphase.agents.model_free.scaling import Normalised
from finalphase.benchmark import read_results

MODELS = DATA / "models"
OUTPUTS = json.loads((MODELS / "outputs.json").read_text())  # of each zip, for a few observations
ALGORITHMS = {"a2c": A2C, "dqn": DQN, "sac": SAC, "recurrent-ppo": RecurrentPPO, "stock-dqn": DQN}
ONE_YEAR = Problem(horizon=1)
COST_OF_V1 = 21.7975414
COST_OF_V2_SETTLED = 9.1380553


def test_an_agent_of_version_1():
    agent = load(DATA / "agent-v1.npz")
    assert agent.problem == Problem(demand_rate=[(0, 6), (1, 2)], horizon=3, setup_cost=1)
    assert (agent.seed, agent.settling_steps) == (7, 0)
    assert agent.settings == Settings(steps=100_000, width=16)
    assert score(agent).cost == pytest.approx(COST_OF_V1, rel=1e-6)


def test_an_agent_of_version_2():
    agent = load(DATA / "agent-v2.npz")
    assert agent.problem == KitProblem(demand_rates=[2, 1], horizon=2)
    assert (agent.seed, agent.steps_trained) == (7, 16_384)
    assert score(agent, episodes=100).cost == pytest.approx(20.180243, rel=1e-5)


def test_a_settled_agent_of_version_2():
    agent = load(DATA / "agent-v2-settled.npz")
    assert agent.settings == Settings(steps=9_000, copies=16, width=8, settle=True)
    assert (agent.settling_steps, agent.network.cutoff) == (83_054, 0.375)
    assert score(agent).cost == pytest.approx(COST_OF_V2_SETTLED, rel=1e-6)


def test_an_agent_of_version_3():
    agent = load(DATA / "agent-v3.npz")
    assert agent.settings == Settings(steps=9_000, copies=16, width=8, settle=False)
    assert score(agent).cost == pytest.approx(9.4541596, rel=1e-6)


@pytest.mark.parametrize(("version", "cost"), [(1, 10.560155), (2, 14.220121)])
def test_a_one_file_agent(version, cost):
    agent = one_file_ppo.Agent.load(DATA / f"one-file-ppo-v{version}.pt")
    assert score(agent, env_maker(ONE_YEAR)()).cost == pytest.approx(cost, rel=1e-5)


def test_a_one_file_agent_with_its_critic():
    agent = one_file_ppo.Agent.load(DATA / "one-file-ppo-v3.pt")
    assert agent.value(np.array([[1, 0, 1], [0.5, 3, 0]], np.float32)) == pytest.approx([-9.569005, 1.629363], rel=1e-4)


@pytest.mark.parametrize(
    ("release", "agent_file", "cost"),
    [("0.1", "agent-v1.npz", COST_OF_V1), ("0.3", "agent-v2-settled.npz", COST_OF_V2_SETTLED)],
)
def test_a_zip_of_the_recipe_trains_on(release, agent_file, cost):
    model = PPO.load(MODELS / f"recipe-part-{release}.zip", load(DATA / agent_file).env)
    assert score(model).cost == pytest.approx(cost, rel=1e-6)
    before = model.policy.first_order.clone()
    assert not torch.equal(model.learn(1).policy.first_order, before)


def values_of(model, observations):
    policy = model.policy
    if isinstance(model, DQN):
        return policy.q_net(observations).max(dim=1).values
    if isinstance(model, SAC):
        return policy.critic(observations, policy.actor(observations, deterministic=True))[0]
    if isinstance(model, RecurrentPPO):
        memory = torch.zeros(1, len(observations), policy.lstm_actor.hidden_size)
        return policy.predict_values(observations, (memory, memory), torch.ones(len(observations)))
    return policy.predict_values(observations)


@pytest.mark.filterwarnings("error:Could not deserialize")
@pytest.mark.parametrize("file", OUTPUTS)
def test_a_zip_of_each_learner(file):
    learner = file.rpartition("-")[0]
    if learner.startswith("stock") and sys.version_info[:2] != (3, 11):
        pytest.skip("Stable-Baselines3 stored its learning rate as Python 3.11's bytecode")
    model = ALGORITHMS.get(learner, PPO).load(MODELS / file, device="cpu")
    observations = np.array(OUTPUTS[file]["observations"], np.float32)
    np.testing.assert_allclose(model.predict(observations, deterministic=True)[0], OUTPUTS[file]["actions"], atol=1e-5)
    values = values_of(model, torch.from_numpy(observations))
    np.testing.assert_allclose(values.detach().ravel(), OUTPUTS[file]["values"], atol=1e-5)


def test_the_normaliser_of_a_modified_learner():
    normaliser = VecNormalize.load(MODELS / "ppo-0.5-normaliser.pkl", env_maker(ONE_YEAR)(num_envs=4, vector="sb3"))
    agent = Normalised(PPO.load(MODELS / "ppo-0.5.zip", device="cpu"), normaliser)
    stored = OUTPUTS["ppo-0.5.zip"]
    np.testing.assert_allclose(agent.scaled(np.array(stored["plain_observations"])), stored["observations"], atol=1e-5)


@pytest.mark.parametrize("stored", json.loads((DATA / "specs.json").read_text()))
def test_a_spec_gives_the_same_seeded_episode(stored):
    spec = EnvSpec.from_json(stored["spec"])
    env = gym.make(spec)
    env.reset(seed=0)
    total, terminated = 0, False
    while not terminated:
        _, reward, terminated, _, _ = env.step(np.array(stored["action"]))
        total += reward
    assert total == pytest.approx(stored["return"], rel=1e-9)
    assert gym.make_vec(spec, 2).single_observation_space == env.observation_space


@pytest.mark.parametrize("file", sorted(DATA.glob("results-v*.json")), ids=lambda file: file.stem)
def test_results_keep_every_run(file):
    stored = json.loads(file.read_text())
    assert file.stem == f"results-v{stored['version']}"
    facts = ("agent", "problem", "seed", "score")
    assert [[run[fact] for fact in facts] for run in read_results(file)] == [
        [run[fact] for fact in facts] for run in stored["runs"]
    ]
