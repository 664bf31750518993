import functools
import queue

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import keep
from scoring_helpers import SHORT, make

from finalphase import branch, score
from finalphase.scoring.playing.interfaces import setting_for
from finalphase.scoring.playing.preparing import checked_player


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
        lambda observation, anything=0: (3, anything + 1),
        lambda observation, last_reward: 3,
        lambda observation: (3, (0, 0)),
    ],
)
def test_other_ways_are_refused_with_the_cures(agent):
    with pytest.raises(ValueError, match=r"carry state.*\.reset\(\).*\.play\(env\).*watch"):
        score(agent, make(), episodes=10)


def test_a_required_parameter_may_be_a_key_whatever_its_name():
    with pytest.raises(ValueError, match=r"parameter 'k'.*random key.*a function of the observation"):
        score(lambda observation, k: 4, make())


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "agent",
    [
        lambda observation, width=64: 4,
        lambda observation, hidden_size=64: 4,
        lambda observation, last_reward=None: 4,
        lambda observation, chosen=None: (4 if chosen is None else chosen, "its probability"),
    ],
)
@pytest.mark.usefixtures("short_probe")
def test_a_parameter_with_a_default_is_noted_whatever_its_name(agent):
    result = score(agent, make(), "regret", episodes=5)
    assert result.cost == pytest.approx(score(keep(3, until=0), SHORT, "regret", episodes=5).cost)
    assert "called with the default" in result.note and "watch" in result.note


class Explorer:
    """Keeps the returns of each first order. It takes the best one so far if it is greedy, and explores a little."""

    def __init__(self, greedy):
        self.greedy = greedy
        self.returns = np.zeros(9)

    def play(self, env):
        env.reset()
        action = int(self.returns.argmax()) if self.greedy else 6
        if env.np_random.random() < 0.1:
            action = env.action_space.sample() % 9
        first = action
        ended = False
        while not ended:
            _, reward, ended, _, _ = env.step(action)
            self.returns[first] += reward
            action = 3


def test_an_agent_that_plays_itself_may_keep_records_but_may_not_learn_from_them():
    assert score(Explorer(greedy=False), make(), episodes=10).note == "not exact: it plays by itself"
    with pytest.raises(ValueError, match=r"learns while it is scored.*watch"):
        score(Explorer(greedy=True), make(), episodes=10)


@pytest.mark.usefixtures("short_probe")
def test_a_torch_module_and_a_bound_predict_are_agents():
    class Level(torch.nn.Module):
        def forward(self, observations):
            return torch.full(observations.shape[:-1], 4)

    expected = score(keep(3, until=0), SHORT, "regret", episodes=5).cost
    assert score(Level(), make(), "regret", episodes=5).cost == pytest.approx(expected)
    assert score(WithState().predict, make(), episodes=5).note == "not exact: it is recurrent"


@pytest.mark.usefixtures("short_probe")
def test_only_a_function_of_time_and_position_has_an_order_function():
    for agent, where in ((lambda observation: 4, make()), (keep(3, until=0), SHORT)):
        with checked_player(agent, setting_for(agent, where, None)) as player:
            assert player.order(np.ones(2), np.array([-1, 5]), False).tolist() == [4, 0]
    with checked_player(WithReset(), setting_for(WithReset(), make(), None)) as player:
        assert player.why_not_exact == player.why_no_levels == "it has a memory"


@pytest.mark.usefixtures("short_probe")
def test_an_agent_that_states_its_modes_is_refused_any_others():
    class Levels(WithState):
        action_mode = "level"

        def act(self, observation):
            return 4

    for agent in (Levels(), Levels().act, functools.partial(Levels().predict, deterministic=True)):
        with pytest.raises(ValueError, match="learned with action='level'"):
            score(agent, make(action="quantity"))
    agent = Levels()
    agent.observation_mode = "count"
    with pytest.raises(ValueError, match="learned with observation='count'"):
        score(agent, make(distractors=1))
    assert score(agent, make(observation="count"), episodes=2).method == "regret"


@pytest.mark.filterwarnings("ignore::FutureWarning")  # torch's own
@pytest.mark.slow
@pytest.mark.usefixtures("short_probe")
def test_a_network_that_pickle_cannot_rebuild_gets_the_score_of_its_source():
    class Greedy(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.values = torch.nn.Linear(3, 6)

        def forward(self, observations):
            return self.values(observations).argmax(-1)

    network = Greedy()
    exported = torch.export.export(network, (torch.rand(5, 3),), dynamic_shapes=[{0: torch.export.Dim("rows")}])
    expected = score(network, make(), "regret", episodes=9).cost
    assert score(exported.module(), make(), "regret", episodes=9).cost == expected
    torch.nn.utils.parametrizations.weight_norm(network.values)
    assert score(network, make(), "regret", episodes=9).cost == pytest.approx(expected)


class Counter:
    """Counts its decisions in a state whose episodes lie along one axis, and tells of the size of each batch."""

    def __init__(self, axis, sizes):
        self.axis = axis
        self.sizes = sizes  # a queue is shared with the copies

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        decisions = np.where(episode_start, 0, 0 if state is None else state["count"][0].ravel())
        self.sizes.put(len(decisions))
        shape = (-1, 1) if self.axis == 0 else (1, -1, 1) if self.axis == 1 else (1, 1, -1)
        return 3 + decisions % 4, {"count": ((decisions + 1).reshape(shape),)}


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.usefixtures("short_probe")
def test_a_recurrent_agent_is_asked_only_about_episodes_that_go_on(axis):
    class OneAtATime:
        def reset(self):
            self.decisions = -1

        def __call__(self, observation):
            self.decisions += 1
            return 3 + self.decisions % 4

    sizes = queue.Queue()
    result = score(Counter(axis, sizes), make(), episodes=100)
    assert result.cost == pytest.approx(score(OneAtATime(), make(), episodes=100).cost, rel=1e-12)
    assert sizes.queue[-1] == (32 if axis < 2 else 100)  # a state that it cannot take apart stays whole


def test_a_planner_that_holds_its_environment_is_judged_by_its_real_decisions():
    env = make()

    def plan(observation):
        copies, seen = branch(env, seeds=range(2))
        copies.step(np.array([9, 9]))
        return 4 * int(seen[0, 0] > 0.25)

    class Planner:
        def play(self, env):
            env.reset()
            ended = False
            while not ended:
                copies, seen = branch(env, seeds=range(2))
                copies.step(np.array([9, 9]))
                ended = env.step(4 * int(seen[0, 0] > 0.25))[2]

    expected = score(keep(3), SHORT, "regret", episodes=5).cost
    assert score(plan, env, episodes=5).cost == score(Planner(), env, episodes=5).cost == pytest.approx(expected)
