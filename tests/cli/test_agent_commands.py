import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, DATA, finalphase, strict_json
from matplotlib.image import imread
from matplotlib.text import Text

from finalphase import Problem, load, score, train
from finalphase.agents import Agent
from finalphase.cli import agent_commands, output

SMALL_RUN = ["--horizon", 1, "--steps", 8_000]
OPTIMAL_COST = 9.13520101


@pytest.fixture(scope="module")
def ppo_alone():
    """The score of what PPO learns in that run."""
    return score(train(Problem(horizon=1), steps=8_000, settle=False))


@pytest.fixture
def figure_labels(monkeypatch):
    """The labels of the figure that a command draws, which is then not rendered."""
    labels = []

    def read_labels(figure):
        labels.extend(label.get_text() for label in figure.findobj(Text))
        return b"\x89PNG"

    monkeypatch.setattr(agent_commands, "picture", read_labels)
    return labels


def row(printed, title):
    (line,) = [line for line in printed.splitlines() if line.startswith(title)]
    return line.removeprefix(title).split()


def test_run_prints_ppo_and_then_the_settled_agent(ppo_alone, figure_labels, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_QUIET_SECONDS", 0)
    done = finalphase("run", *SMALL_RUN, cwd=tmp_path)
    agent = load(tmp_path / "finalphase-run" / "agent.npz")
    settled = score(agent)
    assert settled.cost < ppo_alone.cost

    assert " ".join(done.stdout.splitlines()[0].split()) == "optimal PPO alone recipe: PPO, then settling"
    assert row(done.stdout, "expected cost") == ["9.1352", f"{ppo_alone.cost:.6g}", f"{settled.cost:.6g}"]
    gaps = [float(cell.rstrip("%")) / 100 for cell in row(done.stdout, "exact gap")]
    assert gaps == pytest.approx([ppo_alone.gap, settled.gap], rel=0.02)
    assert row(done.stdout, "steps in all") == ["8,192", f"{8_192 + agent.settling_steps:,}"]
    assert done.stderr.index("training PPO: 8,000 of 8,000") < done.stderr.index("settling: 100 of 100")
    assert any(label.startswith("recipe (first order") for label in figure_labels)


def test_the_json_of_run_has_both_gaps_and_score_agrees_with_it(ppo_alone, tmp_path):
    result = strict_json(finalphase("run", *SMALL_RUN, "--json", cwd=tmp_path).stdout)
    assert result["gap"] < result["ppo_gap"] == pytest.approx(ppo_alone.gap)
    assert result["agent"]["settling_steps"] > result["agent"]["steps_trained"] == 8_192
    assert imread(tmp_path / result["figure"]).std() > 0.05

    scored = strict_json(finalphase("score", result["agent"]["file"], "--json", cwd=tmp_path).stdout)
    assert scored["optimal_cost"] == pytest.approx(OPTIMAL_COST)
    assert scored["stderr"] == 0
    assert (scored["cost"], scored["gap"]) == pytest.approx((result["cost"], result["gap"]))


def test_train_without_settling_saves_ppo_alone(ppo_alone, tmp_path):
    printed = finalphase("train", *SMALL_RUN, "--no-settle", "--out", "agent", cwd=tmp_path).stdout
    assert printed == "Saved agent after 8,192 steps of PPO\n"
    agent = load(tmp_path / "agent")
    assert not agent.settings.settle
    assert score(agent).cost == pytest.approx(ppo_alone.cost)


def test_a_second_run_keeps_the_first_agent_and_a_repeated_one_adds_nothing(figure_labels, tmp_path):
    def horizons_after_a_run(horizon):
        done = finalphase("run", "--horizon", horizon, "--steps", 1, "--no-settle", "--json", cwd=tmp_path)
        result = strict_json(done.stdout)
        assert (result["gap"], result["agent"]["settling_steps"]) == (result["ppo_gap"], 0)
        return {file.name: load(file).problem.horizon for file in tmp_path.rglob("*.npz")}

    assert horizons_after_a_run(1) == horizons_after_a_run(1) == {"agent.npz": 1}
    (tmp_path / "finalphase-run" / "agent.npz").chmod(0o600)
    assert horizons_after_a_run(0.5) == {"agent.npz": 0.5, "agent-1.npz": 1}
    assert {file.stat().st_mode & 0o777 for file in tmp_path.rglob("*.npz")} == {0o600}
    assert (tmp_path / "finalphase-run" / "policy-1.png").exists()
    assert any(label.startswith("PPO alone (first order") for label in figure_labels)


def test_train_keeps_every_earlier_agent(tmp_path):
    shutil.copy(DATA / "agent-v1.npz", tmp_path / "agent.npz")
    shutil.copy(DATA / "agent-v2.npz", tmp_path / "agent-1.npz")
    done = finalphase("train", "--horizon", 1, "--steps", 1, "--no-settle", "--out", "agent.npz", cwd=tmp_path)
    assert "agent.npz is now agent-2.npz" in done.stderr
    assert (tmp_path / "agent-2.npz").read_bytes() == (DATA / "agent-v1.npz").read_bytes()
    assert (tmp_path / "agent-1.npz").read_bytes() == (DATA / "agent-v2.npz").read_bytes()
    assert load(tmp_path / "agent.npz").problem.horizon == 1


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("agent.npz", "run --out ."),
        ("policy.png", "run --out ."),
        ("notes.txt", "train --out notes.txt"),
        ("notes.txt", "score basic --figure notes.txt"),
        ("notes.txt", "play --agent base-stock --gif notes.txt"),
    ],
)
def test_a_file_of_another_kind_is_never_replaced(tmp_path, file, command):
    (tmp_path / file).write_text("mine")
    assert "not replaced" in finalphase(*command.split(), cwd=tmp_path, code=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_ctrl_c_while_settling_saves_a_whole_agent(ppo_alone, figure_labels, tmp_path, monkeypatch):
    usual = Agent.actions_for
    pressed = []

    def pressing_once(agent, observations):
        if agent.settling_steps and not pressed:
            pressed.append(agent.settling_steps)
            os.kill(os.getpid(), signal.SIGINT)
        return usual(agent, observations)

    monkeypatch.setattr(Agent, "actions_for", pressing_once)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        printed = finalphase("run", *SMALL_RUN, cwd=tmp_path, code=130).stdout
    finally:
        signal.signal(signal.SIGINT, previous)
    assert "partly settled" in printed
    agent = load(tmp_path / "finalphase-run" / "agent.npz")
    assert agent.interrupted
    assert [agent.settling_steps] == pressed
    assert score(agent).cost == pytest.approx(ppo_alone.cost)


@pytest.mark.slow
def test_ctrl_c_during_ppo_saves_the_agent(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "train", "--steps", "400000", "--out", tmp_path / "agent"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("training") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    agent = load(tmp_path / "agent")
    assert agent.interrupted
    assert 0 < agent.steps_trained < agent.settings.steps


@pytest.mark.slow
def test_without_the_train_extra(tmp_path):
    program = """
import contextlib, sys
sys.modules.update(torch=None, stable_baselines3=None)
from finalphase.cli import main
sys.argv[1:] = ["solve"]
with contextlib.suppress(SystemExit):
    main()
sys.argv[1:] = ["train", "--out", "agent"]
main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path)
    assert "77.246623" in done.stdout
    assert done.returncode == 2
    assert "finalphase[train]" in done.stderr
    assert "Traceback" not in done.stderr
