import pickle

import gymnasium as gym
import numpy as np
import pytest
from env_episodes import play

from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv

SINGLE_ENVS = [
    ("FinalPhase-v0", {}, 5),
    ("FinalPhase-v0", {"reward": "expected", "observation": "full"}, 5),
    ("FinalPhaseRange-v0", {"demand_rate": (20, 30)}, 5),
    ("FinalPhaseKits-v0", {}, [1, 1, 0, 1, 0]),
]


@pytest.mark.parametrize(("env_id", "options", "action"), SINGLE_ENVS)
def test_a_journal_opened_in_mid_episode_holds_what_the_agent_saw_and_changes_nothing(env_id, options, action):
    env = gym.make(env_id, **options).unwrapped
    env.reset(seed=0)
    seen = env.step(action)[0]
    journal = env.simulator.open_journal("test")
    steps = [env.step(action) for _ in range(6)]
    rows = journal.rows()
    assert rows["observations"][:, 0].tolist() == [seen.tolist()] + [step[0].tolist() for step in steps[:-1]]
    assert rows["outcomes"]["reward"][:, 0].tolist() == [step[1] for step in steps]
    unwatched = play(gym.make(env_id, **options), lambda _: action, seed=0)
    assert [step[4] for step in steps] == [info for _, _, info in unwatched[1:7]]


def test_a_journal_is_saved_when_its_environment_closes(tmp_path):
    env = FinalPhaseEnv()
    env.reset(seed=0)
    env.simulator.open_journal("test", flush_to=tmp_path / "journal")
    reward = env.step(5)[1]
    env.close()
    assert pickle.loads((tmp_path / "journal").read_bytes()).rows()["outcomes"]["reward"].tolist() == [[reward]]


@pytest.mark.parametrize(("env_id", "options", "action"), SINGLE_ENVS)
def test_the_meter_may_refuse_a_step(env_id, options, action):
    def refuse(simulator):
        raise RuntimeError("no steps left")

    env = gym.make(env_id, **options).unwrapped
    env.reset(seed=0)
    env.simulator.meter = refuse
    with pytest.raises(RuntimeError, match="no steps left"):
        env.step(action)
    assert env.simulator.states["decisions"].tolist() == [0]


def test_too_few_actions_are_refused_before_compiled_code_reads_past_them():
    simulator = FinalPhaseVectorEnv(3).simulator
    simulator.start(0)
    with pytest.raises(ValueError, match="2 actions for 3 copies"):
        simulator.step(np.zeros(2, int))
