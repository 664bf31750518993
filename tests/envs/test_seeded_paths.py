"""A seeded path of a released id never changes. The figures are those of release 0.3."""

import gymnasium as gym
import pytest
from env_episodes import play

import finalphase  # noqa: F401


def test_seeded_paths_of_v0_never_change():
    steps = play(gym.make("FinalPhase-v0"), lambda _: 5, seed=0)
    assert (len(steps), sum(reward for _, reward, _ in steps)) == (44, pytest.approx(-99.69508478062636, rel=1e-12))
    steps = play(gym.make("FinalPhase-v0", lead_time_cv=0.5), lambda _: 5, seed=0)
    assert sum(reward for _, reward, _ in steps) == pytest.approx(-99.95837673014861, rel=1e-12)


@pytest.mark.parametrize(
    ("env_id", "options", "action", "length", "total"),
    [
        ("FinalPhase-v0", {}, 5, 88, -204.338192863136),
        ("FinalPhase-v0", {"lead_time_cv": 0.5}, 5, 88, -207.53425888042196),
        ("FinalPhase-Combined-v0", {"reward": "expected"}, 5, 131, -412.95021630655515),
        ("FinalPhase-LumpyUncertain-v0", {"reward": "expected"}, 9, 20, -181.9088452759979),
        ("FinalPhase-RareBulk-v0", {}, 9, 26, -298.1628446374755),
        ("FinalPhaseRange-v0", {}, 5, 12, -62.232840612011344),
        ("FinalPhaseRange-v0", {"reward": "expected"}, 5, 12, -62.224627643653726),
        ("FinalPhaseKits-v0", {"action": "level"}, [9, 1, 1, 0, 1], 181, -317.4426836028808),
    ],
)
def test_two_episodes_of_each_model_never_change(env_id, options, action, length, total):
    env = gym.make(env_id, **options)
    steps = play(env, lambda _: action, seed=0) + play(env, lambda _: action)
    assert len(steps) == length
    assert sum(reward for _, reward, _ in steps) == pytest.approx(total, rel=1e-12)
