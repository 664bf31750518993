"""A score changes nothing of the user's, even for a while, and takes no verdict from a name."""

import abc
import dataclasses
import enum
import functools
import gc
import importlib
import os
import random
import sys
import tempfile
import threading
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import keep
from scoring_helpers import SHORT, make
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from finalphase import score, score_range
from finalphase.agents import FinalPhaseVecEnv
from finalphase.envs import frozen_problems
from finalphase.scoring.layers import is_library
from finalphase.scoring.playing.copying import copy_for_training, state_of

pytestmark = pytest.mark.usefixtures("short_probe")

updates = 0
calls = []


@pytest.fixture(scope="module")
def level_three():
    """The score of always ordering up to 3, which is action 4."""
    return pytest.approx(score(keep(3, until=0), SHORT, "regret", episodes=5).cost)


def cost_of(agent, env=None):
    return score(agent, env or make(), "regret", episodes=5).cost


def test_a_thread_that_trains_meanwhile_loses_no_update_and_no_random_number(level_three):
    scoring, trained = threading.Event(), threading.Event()
    weights = {"steps": 0}
    drawn = []

    def draw():
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    def seed():
        random.seed(1)
        np.random.seed(1)  # noqa: NPY002
        torch.manual_seed(1)

    def train():
        global updates
        scoring.wait()
        updates += 1_000
        weights["steps"] += 1_000
        drawn.append(draw())
        trained.set()

    def act(observation):
        scoring.set()
        trained.wait()
        return 4 + updates + weights["steps"]  # the agent as it was handed in

    seed()
    undisturbed = [draw(), draw()]
    seed()
    thread = threading.Thread(target=train, daemon=True)
    thread.start()
    assert cost_of(act) == level_three
    thread.join()
    assert (updates, weights, [*drawn, draw()]) == (1_000, {"steps": 1_000}, undisturbed)


def test_the_note_says_when_another_thread_keeps_the_seed_from_the_agent():
    def sampled():
        return score(lambda observation: random.randrange(5), make(), episodes=5)

    assert sampled() == sampled()
    over = threading.Event()
    thread = threading.Thread(target=lambda: over.wait(), daemon=True)
    thread.start()
    note = sampled().note
    over.set()
    thread.join()
    assert "another thread" in note


def test_state_in_the_globals_closures_defaults_and_caches_of_a_function_stays(level_three):
    count = 0

    @functools.cache
    def level(position):
        return 4 if position >= 0 else level(position + 1)

    def act(observation, log=[]):  # noqa: B006
        nonlocal count
        count += 1
        log.append(1)
        calls.append(1)
        return level(int(observation[1]))

    assert cost_of(act) == level_three
    assert (count, act.__defaults__, calls, level.cache_info().currsize) == (0, ([],), [], 0)


def test_an_instance_stays_and_a_finaliser_never_runs(level_three):
    closed = []

    class Logger:  # named like a class that is shared
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return 4

    class Closing(Logger):
        def __del__(self):
            closed.append(1)

    agent, closing = Logger(), Closing()
    assert cost_of(agent) == cost_of(closing) == level_three
    gc.collect()
    assert (vars(agent), closed) == ({}, [])


def test_an_agent_that_learns_in_a_class_attribute_is_refused():
    class Agent:
        episodes = 0

        def play(self, env):
            env.reset()
            Agent.episodes += 1
            while not env.step(min(Agent.episodes, 4))[2]:
                pass

    with pytest.raises(ValueError, match="cannot copy, such as a class attribute"):
        cost_of(Agent())


def test_a_count_or_a_memory_in_a_class_is_no_learning(level_three):
    class Agent:
        calls = 0
        last = 0

        def reset(self):
            Agent.last = 4

        def __call__(self, observation):
            Agent.calls += 1
            return Agent.last

    assert cost_of(Agent()) == level_three


def test_a_wrapper_that_learns_in_its_class_is_refused():
    class Raising(gym.ActionWrapper):
        steps = 0

        def action(self, action):
            Raising.steps += 1
            return action + min(Raising.steps // 30, 3)

    with pytest.raises(ValueError, match="cannot copy, such as a class attribute"):
        cost_of(lambda seen: 4, Raising(make()))


@pytest.mark.parametrize("vector", [None, gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_a_wrappers_finaliser_never_runs(vector, tmp_path, level_three):
    class Folder:
        def __del__(self):
            (tmp_path / str(os.getpid())).touch()

    class Tidy(gym.Wrapper, Folder):
        def __init__(self, env):
            super().__init__(env)
            self.folder = Folder()

    env = vector([lambda: Tidy(make())]) if vector else Tidy(make())
    mark = tmp_path / str(os.getpid())
    gc.collect()
    mark.unlink(missing_ok=True)  # a vector environment makes one for its spaces
    assert cost_of(lambda seen: 4, env) == level_three
    gc.collect()
    assert not mark.exists()
    env.close()


def test_a_score_keeps_nothing_of_the_agent_alive():
    def scored():
        weights = torch.zeros(3)

        class Agent:
            def __call__(self, observation):
                return 4 + int(weights[0])

        cost_of(Agent())
        return weakref.ref(weights)

    weights = scored()
    gc.collect()
    assert weights() is None


def test_numpy_may_be_set_to_raise():
    with np.errstate(all="raise"):
        assert score(keep(3), SHORT.replace(horizon=30), "regret", episodes=2).gap > 0
        assert np.geterr()["under"] == "raise"


def test_an_idle_thread_of_a_library_does_not_keep_the_seed_from_the_agent():
    over = threading.Event()
    threading.Thread(target=over.wait, daemon=True).start()
    first, second = (score(lambda observation: random.randrange(5), make(), episodes=5) for _ in range(2))
    over.set()
    assert first == second


def test_a_pool_keeps_the_seed_from_the_agent_only_while_it_works():
    def sampled():
        return score(lambda observation: random.randrange(5), make(), episodes=5)

    alone, begun, over = sampled(), threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(lambda: (begun.set(), over.wait()))
        begun.wait()
        note = sampled().note
        over.set()
        task.result()
        time.sleep(0.1)  # the worker goes back to its queue
        assert sampled() == alone
    assert "another thread" in note


def test_a_wrapper_may_hold_a_temporary_file(level_three):
    env = gym.Wrapper(make())
    with tempfile.NamedTemporaryFile() as env.spool:
        assert cost_of(lambda observation: 4, env) == level_three
        gc.collect()
        assert Path(env.spool.name).exists()


@pytest.mark.slow
def test_a_function_that_torch_has_compiled_works_in_every_copy_and_afterwards(level_three):
    act = torch.compile(lambda observation: torch.as_tensor(observation)[..., 0] * 0 + 4, backend="eager")
    assert cost_of(act) == level_three
    assert act(torch.ones(3)) == 4

    def learn():
        return torch.compile(lambda weights: weights * 2, backend="eager")(torch.ones(1))

    assert [copy_for_training(learn)(), copy_for_training(learn)(), learn()] == [2, 2, 2]


def test_the_generators_of_a_gpu_are_seeded_and_put_back(monkeypatch):
    gpu = random.Random(5)
    state = gpu.getstate()
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: [gpu.getstate()])
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", lambda states: gpu.setstate(states[0]))
    monkeypatch.setattr(torch.cuda, "manual_seed_all", gpu.seed)
    monkeypatch.setattr(torch.cuda, "draw", gpu.randrange, raising=False)  # in a library, and so never copied

    def sampled(seed):
        return score(lambda observation: torch.cuda.draw(6), make(), episodes=5, seed=seed)

    first = sampled(0)
    assert gpu.getstate() == state
    gpu.random()
    assert first == sampled(0) != sampled(1)


def test_a_copy_for_training_learns_and_logs_apart_from_its_original(tmp_path):
    network = torch.nn.BatchNorm1d(1)
    with (tmp_path / "log").open("w") as log:

        def learn():
            network(torch.rand(4, 1))
            calls.append(1)
            print(int(network.num_batches_tracked), len(calls), file=log)

        copy_for_training(learn)()
        copy_for_training(learn)()
    assert ((tmp_path / "log").read_text(), calls) == ("1 1\n1 1\n", [])


def test_classes_work_as_they_do_outside_a_score(level_three):
    class Mode(enum.Enum):
        GREEDY = 1

    class OwnError(Exception):
        pass

    class Counted(abc.ABCMeta):
        made = 0

        def __init__(cls, *arguments):
            Counted.made += 1

    @dataclasses.dataclass(frozen=True, slots=True)
    class Settings:
        level: int = 0
        mode: Mode = Mode.GREEDY

    class Agent(metaclass=Counted):
        settings = Settings()

        @property
        def action(self):
            assert isinstance(self.settings, Settings) and self.settings.mode is Mode.GREEDY
            return dataclasses.replace(self.settings, level=4).level

        def __call__(self, observation):
            return self.action

    def failing(observation):
        raise OwnError

    assert cost_of(Agent()) == level_three
    assert Counted.made == 1
    with pytest.raises(OwnError):
        cost_of(failing)


@pytest.mark.parametrize(("folder", "name"), [("site-packages", "my_agent"), ("code", "finalphase_agent")])
def test_a_users_module_is_copied_whatever_it_and_its_folder_are_called(folder, name, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir()
    source = "steps = 0\ndef act(observation):\n    global steps\n    steps += 1\n    return 3 + steps % 7\n"
    (tmp_path / folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path / folder)
    module = importlib.import_module(name)
    with pytest.raises(ValueError, match="what it did in one episode"):
        cost_of(lambda observation: module.act(observation))
    del sys.modules[name]
    assert module.steps == 0


def test_a_library_is_known_by_the_installers_record(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for name, origin in (("from_an_index", ""), ("from_a_folder", '{"dir_info": {}}')):
        (tmp_path / f"{name}.py").touch()
        record = tmp_path / f"{name}-1.dist-info"
        record.mkdir()
        (record / "RECORD").write_text(f"{name}.py,,\n")
        (record / "direct_url.json").write_text(origin)
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(__file__=str(tmp_path / f"{name}.py")))
    assert all(map(is_library, ("from_an_index", "random", "math", "sys", "pytest", "torch.nn")))
    assert not any(map(is_library, ("from_a_folder", "__main__", __name__)))


def test_an_agent_that_makes_a_rule_for_each_problem_is_copied_first(level_three):
    class Maker:
        def for_problem(self, problem):
            self.problem = problem
            return keep(3, until=0)

    maker = Maker()
    assert (cost_of(maker, SHORT), vars(maker)) == (level_three, {})


def test_a_network_keeps_its_statistics_and_a_wrapper_its_generator():
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(3), torch.nn.Linear(3, 1))
    generator = np.random.default_rng(0)
    env = gym.wrappers.TransformAction(make(), lambda action: action * (generator.random() < 0.9), None)
    state = generator.bit_generator.state
    score(lambda seen: 4 + 0 * network(seen)[:, 0].long(), env, episodes=5)
    assert (int(network[0].num_batches_tracked), network.training, generator.bit_generator.state) == (0, True, state)


def test_an_open_log_stays_as_it_is_but_a_file_that_a_wrapper_opens_is_written(tmp_path, level_three):
    path = tmp_path / "log"

    class Logging(gym.Wrapper):
        def step(self, action):
            print(action, file=self.log, flush=True)
            return self.env.step(action)

    class Appending(gym.Wrapper):
        def step(self, action):
            (tmp_path / "opened").write_text("a step")
            return self.env.step(action)

    def talkative(observation):
        print(observation, file=log, flush=True)
        return 4

    with path.open("w") as log:
        logging = Logging(make())
        logging.log = log
        for env in (logging, Appending(make())):
            assert cost_of(lambda seen: 4, env) == level_three
        assert cost_of(talkative) == level_three
    assert (path.read_text(), (tmp_path / "opened").read_text()) == ("", "a step")


def test_a_score_installs_no_hook_in_the_interpreter():
    before = sys.getprofile(), sys.gettrace(), list(sys.meta_path), list(warnings.filters)
    with mock.patch.object(sys, "addaudithook") as add_hook:
        cost_of(lambda seen: 4, type("Own", (gym.Wrapper,), {"__module__": __name__})(make()))
    assert not add_hook.called
    assert (sys.getprofile(), sys.gettrace(), sys.meta_path, warnings.filters) == before


def test_a_progress_function_draws_the_users_own_random_numbers():
    drawn = []
    random.seed(1)
    problems = frozen_problems()[:2]
    score_range(keep(3), None, problems, method="regret", episodes=5, progress=lambda *_: drawn.append(random.random()))
    random.seed(1)
    assert drawn == [random.random(), random.random()]


@pytest.mark.slow
def test_scores_in_mid_training_change_nothing(tmp_path):
    class Scoring(BaseCallback):
        def _on_step(self):
            if self.n_calls in (20, 50):
                score(self.model, episodes=8, deterministic=self.n_calls == 20)
            return True

    def trained(name, callback):
        env = VecNormalize(VecFrameStack(make_vec_env(make, 4, seed=0, monitor_dir=tmp_path / name), 2))
        model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(256, callback)
        logged = len((tmp_path / name / "0.monitor.csv").read_text().splitlines())
        return model.policy.parameters_to_vector().tolist(), env.obs_rms.mean.tolist(), logged, random.random()

    assert trained("scored", Scoring()) == trained("plain", None)


def test_what_a_model_caches_at_each_predict_is_no_memory_but_its_weights_are():
    model = PPO("MlpPolicy", FinalPhaseVecEnv(2, SHORT), n_steps=8, batch_size=16).learn(16)
    before = state_of(model).memory
    model.predict(model.get_env().reset(), deterministic=True)
    assert state_of(model).memory == before
    model.policy.action_net.bias.data += 1
    assert state_of(model).memory != before
