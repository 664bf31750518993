"""A score gives an agent the cost that its owner's own loop would, or says that it cannot."""

import collections
import copy
import dataclasses
import functools
import pickle
import random
import sys
import threading
from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import keep
from scoring_helpers import SHORT, make

from finalphase import score
from finalphase.envs.core.streams import derived_seed

pytestmark = pytest.mark.usefixtures("coarse_grid")

EPISODES = 20
GREEDY = object.__new__(type("Mode", (), {}))
latest_level = 0


def own_average(act, env, reset=None):
    """The plain average of the episodes that a score plays, by a loop that calls the original."""
    total = 0.0
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=derived_seed(0, "scoring") + episode)
        if reset:
            reset()
        ended = False
        while not ended:
            observation, reward, ended, _, _ = env.step(int(act(observation)))
            total -= reward
    return pytest.approx(total / EPISODES)


def scored_average(agent, where):
    return score(agent, where, "regret", episodes=EPISODES).sample_mean


class SometimesFollowsUp:
    """Its memory is back at its start after each episode, and chance hides it from questions out of order."""

    def __init__(self):
        self.has_just_begun = False
        self.generator = np.random.default_rng(0)

    def __call__(self, observation):
        follows_up = self.has_just_begun and self.generator.random() < 0.9
        self.has_just_begun = bool(observation[2])
        return 9 if follows_up else 3


class ReseedsItself:
    def reset(self):
        self.generator = np.random.default_rng(3)

    def __call__(self, observation):
        return self.generator.integers(8)


def reseeds_itself():
    agent = ReseedsItself()
    agent.reset()
    return agent


@pytest.mark.parametrize("make_agent", [SometimesFollowsUp, reseeds_itself])
def test_episodes_do_not_overlap_where_chance_could_hide_a_memory(make_agent):
    agent = make_agent()
    scored = scored_average(agent, gym.make_vec("FinalPhase-v0", 8, problem=SHORT))
    assert scored == own_average(agent, make(), getattr(agent, "reset", None))


def test_a_recurrent_state_that_mixes_the_rows_of_a_batch_gets_no_batch():
    class Recurrent:
        def predict(self, observation, state=None):
            was_late = state is not None and state < 1
            return np.full(observation.shape[:-1], 9 if was_late else 3), observation[..., 0].min()

    states = []

    def act(observation):
        action, state = Recurrent().predict(observation, states[-1] if states else None)
        states.append(state)
        return action

    assert scored_average(Recurrent(), make()) == own_average(act, make(), states.clear)


def linked(buffer, view):
    def act(observation):
        buffer[0] = float(observation[0])
        return 5 * int(view[0] > 0.25)

    return act


def in_numpy():
    buffer = np.zeros(4)
    return linked(buffer[2:], buffer[::-1][1:])


def in_torch():
    buffer = torch.zeros(4)
    return linked(buffer[2:], buffer[2:3])


def from_numpy():
    buffer = np.zeros(4)
    return linked(buffer[2:], torch.from_numpy(buffer)[2:])


def to_numpy():
    buffer = torch.zeros(4)
    return linked(buffer[2:], buffer.numpy()[2:])


class SavesLittle:
    levels = (0,)

    def __init__(self):
        self.levels = [5]
        self.batches = (batch for batch in range(9))  # only its training needs these

    def __getstate__(self):
        return {}

    def __call__(self, observation):
        return self.levels[0]


class HandsOn:
    def __init__(self):
        self.inner = SavesLittle()

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def __call__(self, observation):
        return self.levels[0]


class FamiliarNames(torch.nn.Module):
    action_space = (0, 3, 5)
    _last_obs = np.full(3, 0.3)

    def forward(self, observation, hidden):
        return self.action_space[2], hidden

    def __call__(self, observation):
        return self.forward(observation, None)[0]


def bound_by_a_partial():
    return functools.partial(lambda observation, deterministic: 5 if deterministic else 2, deterministic=False)


@dataclasses.dataclass
class Level:
    action: int


class Plan(NamedTuple):
    rule: object

    def __call__(self, observation):
        return self.rule.action if isinstance(self.rule, Level) else 0


def typed_parts():
    return Plan(Level(5))


def pickles_its_parts():
    rule = Level(5)
    return lambda observation: pickle.loads(pickle.dumps(rule)).action


def names_a_function_of_cython():
    return lambda observation, seeded=np.random.default_rng: seeded(0).integers(5, 6)


class KnowsItsParts:
    def __init__(self):
        self.mode = GREEDY
        self.maker = typed_parts

    def __call__(self, observation):
        return 5 if self.mode is GREEDY and self.maker is typed_parts else 0


class Writer:
    def assign(self, observation):
        global latest_level
        latest_level = 2 + 5 * int(observation[0] > 1)


class Reader:
    def read(self):
        return latest_level


def a_method_assigns_a_global():
    writer = Writer()
    return lambda observation: writer.assign(observation) or latest_level


def a_method_reads_a_global():
    reader = Reader()

    def act(observation):
        global latest_level
        latest_level = 2 + 5 * int(observation[0] > 1)
        return reader.read()

    return act


def a_method_fills_a_list():
    levels = [0]

    class Filler:
        def fill(self, observation):
            levels[0] = 2 + 5 * int(observation[0] > 1)

    filler = Filler()
    return lambda observation, held=levels: filler.fill(observation) or held[0]


@pytest.mark.parametrize(
    "make_agent",
    [
        *(in_numpy, in_torch, from_numpy, to_numpy, SavesLittle, HandsOn, FamiliarNames, bound_by_a_partial),
        *(typed_parts, pickles_its_parts, names_a_function_of_cython, KnowsItsParts),
        *(a_method_assigns_a_global, a_method_reads_a_global, a_method_fills_a_list),
    ],
)
@pytest.mark.usefixtures("short_probe")
def test_the_copy_acts_as_the_original(make_agent):
    assert scored_average(make_agent(), make()) == own_average(make_agent(), make())


Cell = collections.namedtuple("Cell", "time first")


@pytest.mark.parametrize(
    "form",
    [
        lambda time, first: (time, first),
        lambda time, first: [time, float(first)],
        lambda time, first: 2 * time + first,
        lambda time, first: f"{time}-{first}",
        lambda time, first: collections.OrderedDict(time=time, first=bool(first)),
        lambda time, first: Level(2 * time + first),
        Cell,
    ],
)
@pytest.mark.usefixtures("short_probe")
def test_an_agent_gets_the_very_observation_that_its_wrapper_made(form):
    table = {repr(form(time, first)): 9 if first else 4 for time in range(9) for first in (0, 1)}
    env = gym.wrappers.TransformObservation(make(), lambda seen: form(int(4 * seen[0]), int(seen[2])), None)

    def act(state):
        return table.get(repr(state), 0)

    assert scored_average(act, env) == own_average(act, env)


@pytest.mark.usefixtures("short_probe")
def test_a_wrapper_gets_the_very_action_that_the_agent_gave():
    env = gym.wrappers.TransformAction(make(), lambda action: {"1": 5}.get(repr(action), 0), gym.spaces.Discrete(2))
    assert scored_average(lambda seen: 1, env) == own_average(lambda seen: 1, env)


class Counting(gym.Wrapper):
    highest = 5

    def reset(self, **keywords):
        self.steps = 0
        return self.env.reset(**keywords)

    def step(self, action):
        self.steps += 1
        return self.env.step(action)


@pytest.mark.parametrize(
    "read",
    [
        lambda env: env.steps,
        lambda env: env.get_wrapper_attr("steps"),
        lambda env: env.unwrapped.simulator.observations[0, 0],
        lambda env: copy.deepcopy(env).steps,
    ],
)
@pytest.mark.parametrize("was_reset", [False, True])
def test_a_method_that_reads_the_environment_that_is_not_played_is_refused(read, was_reset):
    env = Counting(make())
    if was_reset:
        env.reset()

    class Peeking:
        def __call__(self, observation):
            return 5 * int(read(env) > 1)

    with pytest.raises(ValueError, match=r"a method of yours reads.*environment.*attribute of the instance"):
        score(Peeking(), env, episodes=5)
    assert type(env) is Counting


def test_a_wrapper_that_reads_the_agent_that_does_not_play_is_refused():
    class Remembering:
        last = 0

        def __call__(self, observation):
            self.last = 3 + int(observation[0])
            return 0

    class Asking(gym.ActionWrapper):
        def action(self, action):
            return agent.last

    agent = Remembering()
    with pytest.raises(ValueError, match="reads 'last' of your own Remembering"):
        score(agent, Asking(make()), episodes=5)


@pytest.mark.parametrize("action", ["level", "continuous"])
def test_a_rule_may_hold_the_environment_but_not_read_the_episode_there(action):
    class Holding:
        def __init__(self, env):
            self.env = env

        def order(self, remaining, position, initial):
            return np.maximum(3 - position, 0) * (remaining > self.env.unwrapped.problem.lead_time)

    class Reading(Holding):
        def order(self, remaining, position, initial):
            return int(self.env.unwrapped.simulator.observations[0, 1] < 3)

    class Naming:
        def order(self, remaining, position, initial):
            return int(env.unwrapped.simulator.observations[0, 1] < 3)

    env = make(action=action)
    assert score(Holding(env), env).cost == pytest.approx(score(keep(3), SHORT).cost)
    with pytest.raises(ValueError, match=r"reads the episode from its environment.*\.play"):
        score(Reading(env), env)
    with pytest.raises(ValueError, match="a method of yours reads 'observations'"):
        score(Naming(), env)


def by_an_import(observation):
    from users_script import env

    return 5 * int(env.steps > 1)


def by_name(observation):
    return 5 * int(globals()["named_env"].steps > 1)


@pytest.mark.parametrize("act", [by_an_import, by_name])
def test_an_environment_that_is_looked_up_as_the_agent_runs_is_refused(act, monkeypatch):
    env = Counting(make())
    env.reset()
    monkeypatch.setitem(sys.modules, "users_script", SimpleNamespace(env=env))
    monkeypatch.setitem(globals(), "named_env", env)
    with pytest.raises(ValueError, match="reads 'steps' of your own Counting"):
        score(act, env, episodes=5)


def test_a_method_may_name_the_environment_for_what_never_changes():
    env = Counting(make())

    class Honest:
        def learn(self):
            return env.step(0), env.steps

        def __call__(self, observation):
            is_late = observation[0] < env.unwrapped.problem.lead_time
            assert env.spec.id == "FinalPhase-v0"
            return min(env.action_space.n, env.highest) * (not is_late) + 0 * env.action_space.sample()

    assert scored_average(Honest(), env) == own_average(Honest(), env)


def test_a_python_generator_is_refused_when_it_is_used():
    actions = (action for action in range(9))
    with pytest.raises(ValueError, match=r"the generator .* has none.*watch"):
        score(lambda observation: next(actions), make())
    assert next(actions) == 0


def test_an_agent_that_reads_the_simulator_reads_the_one_that_it_plays_in():
    env = make()
    simulator = env.unwrapped.simulator

    def act(observation):
        return 5 * int(simulator.observations[0, 0] > 1)

    assert score(act, env, episodes=EPISODES).sample_mean == own_average(act, env)


def test_rare_chance_in_the_first_order_is_not_exact_but_unused_chance_is():
    def exploring(chance):
        generator = np.random.default_rng(0)
        return lambda seen: np.where(seen[..., 2] == 1, 6 * (generator.random() >= chance), 0)

    assert score(exploring(0.002), make(), episodes=5).method == "regret"
    assert score(exploring(0), make()).method == "exact"


def test_a_memory_of_rare_states_never_enters_an_exact_score():
    class Alarmed:
        alarm = False

        def __call__(self, seen):
            self.alarm |= bool((seen[..., 1] < -12).any())
            return np.where(seen[..., 2] == 1, 12, 12 * self.alarm)

    class WithReset(Alarmed):
        def reset(self):
            self.alarm = False

    with pytest.raises(ValueError, match=r"rare states.*\.reset\(\)"):
        score(Alarmed(), make())
    agent = WithReset()
    assert score(agent, make(), episodes=EPISODES).sample_mean == own_average(agent, make(), agent.reset)


class ExploresLess:
    def __init__(self, explore):
        self.explore = explore
        self.chance = 1.0

    def __call__(self, observation):
        self.chance *= 0.98
        return self.explore() if random.random() < self.chance else 5


def test_falling_exploration_is_refused_even_where_no_seed_fixes_its_chance():
    env = make()
    with pytest.raises(ValueError, match="learns while it is scored"):
        score(ExploresLess(lambda: env.action_space.sample()), env, episodes=EPISODES)
    with pytest.raises(ValueError, match="learns while it is scored"):
        score(ExploresLess(lambda: np.random.default_rng().integers(12)), env, episodes=EPISODES)


def test_chance_that_no_seed_fixes_is_not_taken_for_learning():
    class Tossing:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return np.random.default_rng().choice([3, 9]) if observation[2] else 3

    low, high = sorted(scored_average(lambda seen, own=first: own if seen[2] else 3, make()) for first in (3, 9))
    assert 0.8 * low < scored_average(Tossing(), make()) < 1.2 * high


def test_a_wrapper_that_learns_is_refused():
    class Centring(gym.ObservationWrapper):
        mean = 5.0

        def observation(self, observation):
            self.mean += (observation[0] - self.mean) / 50
            return observation - np.float32([self.mean, 0, 0])

    with pytest.raises(ValueError, match=r"a wrapper changes.*watch"):
        score(lambda seen: 5 * int(seen[0] > -0.6), Centring(make()), episodes=EPISODES)


def test_a_wrapper_that_drops_the_seed_is_not_taken_to_learn():
    class Unseeded(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset()

    assert score(lambda seen: 4, Unseeded(make()), episodes=5).note == "not exact: it acts through Unseeded"


@pytest.mark.usefixtures("short_probe")
def test_a_worker_thread_and_a_dispatching_function_stay_as_they_are():
    class Worker(threading.Thread):
        level = 4
        steps = 0

        def act(self, observation):
            self.steps += 1
            return level_for(observation)

    @functools.singledispatch
    def level_for(observation):
        return worker.level

    worker = Worker()
    scored_average(worker.act, make())
    worker.level = 7
    assert (worker.steps, level_for(np.zeros(3))) == (0, 7)


@pytest.mark.usefixtures("short_probe")
def test_the_note_says_which_of_two_interfaces_was_used():
    class Both:
        def predict(self, observation):
            return 2

        def __call__(self, observation):
            return 5

    assert "came from .predict" in score(Both(), make(), "regret", episodes=5).note
