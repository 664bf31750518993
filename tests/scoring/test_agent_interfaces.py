import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import keep
from stable_baselines3 import DQN

from finalphase import Problem, score
from finalphase.agents import FinalPhaseVecEnv

SHORT = Problem(horizon=2)


def make(**options):
    return gym.make("FinalPhase-v0", problem=SHORT, **options)


def level_after(decisions):
    """Each agent below counts its decisions, and orders up to 7 at its first, and up to 2 afterwards."""
    return np.where(decisions == 0, 8, 3)


class WithReset:
    decisions = 5

    def reset(self):
        self.decisions = 0

    def __call__(self, observation):
        self.decisions += 1
        return level_after(self.decisions - 1)


class WithState:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        decisions = np.where(episode_start, 0, 0 if state is None else state)
        return level_after(decisions), decisions + 1


class PlaysItself:
    def play(self, env):
        env.reset()
        decisions = 0
        while not env.step(int(level_after(decisions)))[2]:
            decisions += 1


class NeverForgets:
    decisions = 0
    __call__ = WithReset.__call__


@pytest.mark.parametrize("agent", [WithReset(), WithState(), PlaysItself()], ids=type)
def test_each_way_to_remember_gets_the_score_of_the_same_rule(agent):
    expected = score(keep(2, first_level=7, until=0), SHORT, "regret", episodes=40)
    before = dict(vars(agent))
    result = score(agent, make(), episodes=40)
    assert (result.method, result.cost, vars(agent)) == ("regret", pytest.approx(expected.cost), before)


@pytest.mark.parametrize(
    "agent",
    [
        NeverForgets(),
        lambda observation, state=None: (3, 1),
        lambda observation, last_reward: 3,
    ],
)
def test_other_ways_are_refused_with_the_cures(agent):
    with pytest.raises(ValueError, match=r"carry state.*\.reset\(\).*\.play\(env\).*watch"):
        score(agent, make(), episodes=10)


def test_chance_that_is_drawn_once_for_a_batch_gets_an_honest_interval():
    generator = np.random.default_rng(0)

    def act(observations):
        return np.where(observations[..., 2] == 1, generator.choice([1, 14]), 4)

    state = generator.bit_generator.state
    result = score(act, gym.make_vec("FinalPhase-v0", 64, problem=SHORT), episodes=300)
    low, high = sorted(score(keep(3, first_level=level, until=0), SHORT).cost for level in (-1, 13))
    assert result.stderr > 0.9 * (high - low) / 2 / 300**0.5
    assert result.cost == pytest.approx((low + high) / 2, abs=4 * result.stderr)
    assert generator.bit_generator.state == state


def test_a_network_keeps_its_statistics_and_a_wrapper_its_generator():
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(3), torch.nn.Linear(3, 1))
    generator = np.random.default_rng(0)
    env = gym.wrappers.TransformAction(make(), lambda action: action * (generator.random() < 0.9), None)
    state = generator.bit_generator.state
    score(lambda seen: 4 + 0 * network(seen)[:, 0].long(), env, episodes=5)
    assert (int(network[0].num_batches_tracked), network.training, generator.bit_generator.state) == (0, True, state)


def test_a_wrapper_that_writes_a_file_is_refused(tmp_path):
    class Logging(gym.Wrapper):
        def step(self, action):
            print(action, file=self.log, flush=True)
            return self.env.step(action)

    env = Logging(make())
    with (tmp_path / "log").open("w") as env.log, pytest.raises(ValueError, match=r"writes to.*log"):
        score(lambda seen: 4, env, episodes=5)
    assert not (tmp_path / "log").read_text()


def test_subprocesses_give_one_score_with_and_without_shared_memory():
    expected = score(keep(3, until=0), SHORT, "regret", episodes=12).cost
    for shared in (True, False):
        env = gym.vector.AsyncVectorEnv([make] * 2, context="fork", shared_memory=shared)
        assert score(lambda seen: 4 + 0 * seen[..., 2], env, "regret", episodes=12).cost == pytest.approx(expected)
        env.close()


def test_a_model_is_refused_other_modes_than_its_own():
    model = DQN("MlpPolicy", FinalPhaseVecEnv(1, SHORT, observation="pipeline"))
    with pytest.raises(ValueError, match="observation mode"):
        score(model, make())
