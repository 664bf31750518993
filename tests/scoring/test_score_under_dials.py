import gymnasium as gym
import numpy as np
import pytest
from helpers import keep
from scoring_helpers import SHORT, make

from finalphase import score, solve
from finalphase.envs.core.streams import derived_seed

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")

EPISODES = 30
REWARD_DIALS = {"reward_delay": 3, "reward_noise": 2.0, "reward_scale": 0.01}


def plain_average(act, env):
    """The mean true cost of the episodes that a score plays. ``act`` takes the observation and the last reward."""
    total = 0.0
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=derived_seed(0, "scoring") + episode)
        reward, ended = 0.0, False
        while not ended:
            observation, reward, ended, _, info = env.step(int(act(observation, reward)))
            total += sum(amount for name, amount in info.items() if name.endswith("_cost"))
    return pytest.approx(total / EPISODES)


def vector(**dials):
    return gym.make_vec("FinalPhase-v0", 4, problem=SHORT, **dials)


def wrapped(**dials):
    return gym.Wrapper(make(**dials))


def test_a_score_stays_exact_under_the_reward_dials():
    result = score(lambda seen: 4 * (seen[..., 0] > 0.25), make(**REWARD_DIALS))
    assert (result.method, result.cost) == ("exact", pytest.approx(score(keep(3), SHORT).cost, rel=1e-6))


def test_a_rule_is_shown_no_distractors_and_stays_exact():
    result = score(solve(SHORT), make(distractors=2, **REWARD_DIALS))
    assert (result.method, result.gap) == ("exact", pytest.approx(0, abs=1e-7))


@pytest.mark.parametrize("make_env", [make, vector, wrapped])
def test_an_agent_that_distractors_sway_meets_them_as_in_a_plain_loop(make_env):
    def swayed(seen, _=None):
        return 2 + 6 * (seen[..., -1] > 0.5)

    dials = {"distractors": 2, **REWARD_DIALS}
    result = score(swayed, make_env(**dials), episodes=EPISODES)
    assert (result.method, result.first_order) == ("regret", None)
    assert result.sample_mean == plain_average(swayed, make(**dials))
    with pytest.raises(ValueError, match="no exact score"):
        score(swayed, make_env(**dials), "exact")


@pytest.mark.parametrize("make_env", [make, vector, wrapped])
@pytest.mark.parametrize("dial", REWARD_DIALS)
def test_an_agent_that_reads_rewards_gets_the_dialled_ones(make_env, dial):
    def act(_, reward):
        return np.where(reward < -1, 7, 3)

    class Reading:
        def play(self, env):
            env.reset()
            reward, ended = 0.0, False
            while not ended:
                _, reward, ended, _, _ = env.step(int(act(None, reward)))

    dials = {dial: REWARD_DIALS[dial]}
    scored = score(Reading(), make_env(**dials), episodes=EPISODES).sample_mean
    assert scored == plain_average(act, make(**dials))
    assert scored != plain_average(act, make())
