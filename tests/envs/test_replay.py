import numpy as np
import pytest
from env_episodes import demand_times, play

from finalphase.envs import FinalPhaseEnv, FinalPhaseVectorEnv


def test_a_replay_has_exactly_its_demands_and_later_episodes_are_drawn_again():
    env, twin = FinalPhaseEnv(horizon=3, review_interval=1), FinalPhaseEnv(horizon=3, review_interval=1)
    recorded = [0, 0.5, 0.5, 1, 2.9]
    env.reset(seed=0, options={"demand_times": recorded})
    steps = [env.step(4) for _ in range(8)]
    assert ([info["time"] for *_, info in steps if info["demand"]], steps[-1][2]) == (recorded, True)
    twin.reset(seed=0)
    assert demand_times(play(env, lambda _: 4)) == demand_times(play(twin, lambda _: 4))


def test_each_copy_replays_its_own_history_across_partial_resets():
    env = FinalPhaseVectorEnv(3)
    env.reset(seed=0, options={"demand_times": [[1, 2, 3], [], None]})
    first = env.step([0, 0, 0])[4]["time"]
    env.reset(options={"demand_times": [7.5], "reset_mask": np.array([False, True, False])})
    assert (first[:2].tolist(), env.step([0, 0, 0])[4]["time"][:2].tolist()) == ([1, 10], [2, 7.5])


@pytest.mark.parametrize(
    ("times", "cause"), [([2, 1], "unsorted"), ([-1], "from 0"), ([10], "horizon"), ([np.nan], "nan"), ("1", "numbers")]
)
def test_a_bad_history_is_refused(times, cause):
    with pytest.raises(ValueError, match=f"demand_times.*{cause}"):
        FinalPhaseEnv().reset(options={"demand_times": times})


def test_a_clone_goes_on_with_the_recording():
    simulator = FinalPhaseVectorEnv(2).simulator
    simulator.begin(None, {"demand_times": [[1, 2], [3, 4]]})
    simulator.step(np.zeros(2, int))
    clone = simulator.clone(np.array([1, 1, 0]))
    times = []
    for _ in range(2):
        clone.step(np.zeros(3, int))
        times.append(clone.outcomes.time.tolist())
    assert times == [[4, 4, 2], [10, 10, 10]]
