import io
import re
import sys

import gymnasium as gym
import pytest
from helpers import finalphase, keep
from PIL import Image

from finalphase import Problem, score, solve, watch

SHORT = Problem(horizon=2)


def play(monkeypatch, typed, *arguments, **options):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed), "utf-8"))
    return finalphase("play", "--horizon", 2, *arguments, **options).stdout


def row(printed, title):
    (line,) = [line for line in printed.splitlines() if line.startswith(title)]
    return [float(word) for word in line.split()[-2:]]


def played(env, seed, act):
    observation, _ = env.reset(seed=seed)
    cost = 0
    ended = False
    while not ended:
        observation, reward, ended, _, _ = env.step(act(observation))
        cost -= reward
    return cost


def test_a_person_gets_the_costs_and_the_regrets_of_the_environments_episode(monkeypatch):
    printed = play(monkeypatch, b"\nfive\n-1\n2.5\n\xff\n5\n2\n" + b"\n" * 50, "--seed", 3)
    assert printed.count("Type a whole number") == 5

    env = gym.make("FinalPhase-v0", problem=SHORT)
    best = solve(SHORT)
    optimal_cost = played(env, 3, lambda seen: best.predict(seen)[0])
    with watch(env) as watcher:
        cost = played(env, 3, lambda seen: 6 if seen[2] else 3)
    assert row(printed, "cost until time 2") == pytest.approx([cost, optimal_cost], rel=1e-5)
    regrets = [float(regret) for regret in re.findall(r"; regret (\S+)", printed)]
    assert regrets == pytest.approx(watcher.decisions()["regret"], rel=1e-3)
    assert f"ordered 5 (up to 5); best order {best.first_order} " in printed
    first_regret = score(keep(2, first_level=5), SHORT, "regret", episodes=2).regret.first_order
    assert regrets[0] == pytest.approx(first_regret, rel=1e-3)


@pytest.mark.parametrize("typed", [b"9\nn\n", b"9\nn\nq\n4\n"])
def test_an_episode_that_is_left_keeps_what_was_played(monkeypatch, tmp_path, typed):
    assert "Stopped before decision 3" in play(monkeypatch, typed, "--gif", "a.gif", cwd=tmp_path)
    with Image.open(tmp_path / "a.gif") as animation:
        assert animation.n_frames == 2


def test_ctrl_c_ends_it(monkeypatch, tmp_path):
    def press(prompt):
        raise KeyboardInterrupt

    monkeypatch.setattr("builtins.input", press)
    assert "Stopped before decision 1" in play(monkeypatch, b"", "--gif", "a.gif", cwd=tmp_path, code=130)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [[], ["--demand-rate-cv", 0.5], ["--setup-cost", 2, "--review-interval", 0.5]])
def test_the_optimal_agent_has_no_regret(monkeypatch, flags):
    printed = play(monkeypatch, b"", "--agent", "reference", *flags)
    cost, optimal_cost = row(printed, "cost until time 2")
    assert cost == optimal_cost > 0
    assert row(printed, "total regret") == pytest.approx([0, 0], abs=1e-6)
