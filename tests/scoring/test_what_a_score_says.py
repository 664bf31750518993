"""A score's note, its warnings, its printed form and its progress."""

import io
import re
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import finalphase, keep
from scoring_helpers import SHORT, make
from stable_baselines3 import PPO

from finalphase import Problem, ScoreWarning, load, score, score_range, solve
from finalphase.envs import frozen_problems
from finalphase.scoring import RangeScore, progress

pytestmark = pytest.mark.usefixtures("coarse_grid", "short_probe")

OTHER_PROBLEM = "this is not the problem that the agent was made for: "


def test_an_agent_on_another_problem_gets_a_note_that_names_the_change():
    dearer = SHORT.replace(disposal_cost=7)
    model = PPO("MlpPolicy", make())
    expected = f"{OTHER_PROBLEM}disposal_cost is 7.0 in place of {SHORT.disposal_cost}"
    for agent, where in (
        (solve(SHORT), dearer),
        (model, make(disposal_cost=7)),
        (model.predict, make(disposal_cost=7)),
    ):
        assert score(agent, where, "regret", episodes=2).note == expected
    for agent in (solve(SHORT), model):
        assert score(agent, make(), "regret", episodes=2).note is None


def test_the_command_prints_that_note_once(tmp_path):
    printed = finalphase("score", "basic", "--horizon", 1, cwd=tmp_path).stderr
    assert printed.count("not the problem") == printed.count(f"{OTHER_PROBLEM}horizon is 1") == 1


def test_the_generalist_outside_its_range_gets_one_warning_and_a_note():
    agent = load("generalist")
    with pytest.warns(ScoreWarning, match="outside the agent's range: λP") as caught:
        result = score(agent, Problem(horizon=1, demand_rate=0.5), "regret", episodes=2)
    assert [str(warning.message) for warning in caught] == [result.note]
    assert caught[0].filename == __file__
    assert score(agent, SHORT, "regret", episodes=2).note is None


def test_more_time_than_the_horizon_is_not_taken_for_many_demands():
    best = solve(Problem(horizon=1, demand_rate_cv=0.5))
    with warnings.catch_warnings(action="error"):
        assert best.order(1.5, 0, False, demands=0) == best.order(1, 0, False, demands=0)
    with pytest.warns(UserWarning, match="many demands"):
        best.order(1.5, 0, False, demands=1_000)


def test_a_rounding_error_prints_no_minus_sign():
    optimal = score(solve(SHORT), method="regret", episodes=2)
    rounded = replace(optimal, cost=optimal.reference_cost - 1e-9)
    assert "gap 0.000%" in str(rounded)
    assert "-" not in str(RangeScore([SHORT], [rounded]))
    assert "difference 0>" in str(replace(rounded, reference_cost=-5.0, cost=-5 - 1e-9))
    assert "gap -1.000%" in str(replace(optimal, cost=0.99 * optimal.reference_cost))


def test_the_first_order_is_given_if_every_episode_has_the_same():
    assert score(keep(3, first_level=7), SHORT, "regret", episodes=5).first_order == 7
    generator = np.random.default_rng(0)
    assert score(lambda seen: generator.integers(9), make(), episodes=10).first_order is None


def test_the_over_map_holds_the_regret_of_ordering_too_much():
    too_much = score(keep(20, until=0), SHORT, "regret", episodes=20).regret
    assert np.array(too_much.over_map) == pytest.approx(np.array(too_much.map))
    assert np.sum(too_much.over_map) == pytest.approx(too_much.first_order + too_much.over_ordering)
    too_little = score(lambda seen: 0, make(), "regret", episodes=20).regret
    assert np.sum(too_little.over_map) == 0 < np.sum(too_little.map)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("scoring", "shown"),
    [
        (lambda: score(keep(3), SHORT), r"decisions.*\d/\?"),
        (lambda: score(keep(3), SHORT, "regret", episodes=5), "decisions.*/45"),
        (lambda: score_range(keep(3), None, frozen_problems()[:2], method="regret", episodes=2), "problems.*2/2"),
    ],
)
def test_progress_shows_only_on_a_terminal_and_after_a_while(scoring, shown, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")

    def written(stream, quiet_seconds):
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
        monkeypatch.setattr(progress, "_SECONDS_BETWEEN_UPDATES", 0)
        scoring()
        return stream.getvalue()

    assert written(io.StringIO(), 0) == written(Terminal(), 1_000) == ""
    text = written(Terminal(), 0)
    assert re.search(shown, text)
    assert text.endswith("\x1b[2K")  # it erases its line
