from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from helpers import EDGE_CASES, keep

from finalphase import Problem, score, score_range, solve
from finalphase.envs import frozen_problems
from finalphase.scoring.playing import players

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")


def test_any_agent_gets_its_gap_on_each_problem_in_that_problems_units():
    def rule(seen):
        return 4 * (seen[..., 0] > seen[..., 4])

    problems = [*frozen_problems()[:3], EDGE_CASES["cents-and-days"]]
    truths = [score(keep(3, until=own.lead_time), own) for own in problems]
    result = score_range(rule, gym.make("FinalPhaseRange-v0"), problems)
    assert [own.cost for own in result.scores] == pytest.approx([own.cost for own in truths], rel=1e-6)
    gaps = sorted(own.gap for own in truths)
    assert (result.method, result.median, result.worst) == (
        "exact",
        pytest.approx(np.mean(gaps[1:3])),
        pytest.approx(gaps[3]),
    )
    wrapped = gym.vector.VectorWrapper(gym.make_vec("FinalPhaseRange-v0", 100))
    played = score(rule, problems[3], env=wrapped, episodes=300)
    assert (played.method, played.cost) == ("regret", pytest.approx(truths[3].cost, abs=4 * played.stderr))
    assert sum(played.regret.by_remaining_time) == pytest.approx(played.difference)
    assert score(solve(Problem()), Problem(), env=wrapped).gap == pytest.approx(0, abs=1e-8)
    with pytest.raises(ValueError, match="score_range"):
        score(rule, wrapped)


@pytest.mark.parametrize(
    ("agent", "probes"),
    [(lambda seen: 4 * (seen[..., 0] > seen[..., 4]), 1), (lambda seen: np.random.randint(5), 3)],  # noqa: NPY002
    ids=["a function", "by chance"],
)
def test_one_check_serves_a_range_and_each_score_is_that_of_its_problem_alone(agent, probes):
    env = gym.vector.VectorWrapper(gym.make_vec("FinalPhaseRange-v0", 4))
    problems = frozen_problems()[:3]
    with mock.patch.object(players, "Probe", wraps=players.Probe) as probe:
        together = score_range(agent, env, problems, method="regret", episodes=4)
    assert probe.call_count == probes
    assert together.scores == [score(agent, problem, "regret", episodes=4, env=env) for problem in problems]


def test_an_agent_with_a_memory_is_compared_with_its_old_self_on_one_problem():
    class Counting:
        def reset(self):
            self.decisions = 0

        def __call__(self, observation):
            self.decisions += 1
            return 3 + self.decisions % 2

    env = gym.make("FinalPhaseRange-v0")
    result = score_range(Counting(), env, frozen_problems()[:2], episodes=4)
    assert [own.note for own in result.scores] == ["not exact: it has a memory"] * 2


class KeepThree:
    def order(self, remaining, position, initial):
        return np.maximum(3 - position, 0)


class Adding:
    """Orders more as it counts the decisions of an episode, if it is recurrent."""

    def __init__(self, is_recurrent):
        self.is_recurrent = is_recurrent

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        decisions = np.where(episode_start, 0, 0 if state is None else state)
        actions = (3 + decisions % 3) * (observation[..., 0] > observation[..., 4])
        return actions, decisions + 1 if self.is_recurrent else None


@pytest.mark.parametrize(
    ("agent", "method"),
    [(Adding(False), "regret"), (Adding(True), None), (Adding(True), "sampled"), (KeepThree(), "regret")],
)
def test_problems_that_share_a_batch_get_the_scores_that_they_get_alone(agent, method):
    env = gym.make("FinalPhaseRange-v0")
    problems = [*frozen_problems()[:4], EDGE_CASES["cents-and-days"]]
    with mock.patch.object(players, "SideBySide", wraps=players.SideBySide) as play:
        together = score_range(agent, env, problems, method=method, episodes=10, seed=3)
    assert [len(call.args[1]) for call in play.call_args_list] == ([] if hasattr(agent, "order") else [len(problems)])
    assert together.scores == [score(agent, problem, method, episodes=10, seed=3, env=env) for problem in problems]


def test_the_median_interval_is_the_median_of_the_ends():
    result = score_range(keep(3), None, frozen_problems()[:3], method="regret", episodes=10)
    lows, highs = zip(*(own.gap_interval for own in result.scores), strict=True)
    assert result.median_interval == (sorted(lows)[1], sorted(highs)[1])
    assert result.median_interval[0] < result.median < result.median_interval[1]
