import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, finalphase, strict_json
from matplotlib.image import imread

from finalphase.agents import load
from finalphase.scoring import score


def test_run_then_score(tmp_path):
    printed = finalphase("run", "--horizon", 1, "--steps", 20_000, cwd=tmp_path).stdout
    expected = score(load(tmp_path / "finalphase-run" / "agent.npz"))
    assert all(figure in printed for figure in ("first order", "9.1352", f"{expected.cost:.6g}", "exact gap"))
    assert imread(tmp_path / "finalphase-run" / "policy.png").std() > 0.05
    result = strict_json(finalphase("score", "finalphase-run/agent.npz", "--json", cwd=tmp_path).stdout)
    assert [result[name] for name in ("cost", "optimal_cost", "gap", "stderr")] == pytest.approx(
        [expected.cost, 9.13520101, expected.gap, 0]
    )


def test_ctrl_c_saves_the_agent(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "train", "--out", tmp_path / "agent"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("training")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    agent = load(tmp_path / "agent")
    assert (process.returncode, agent.interrupted) == (130, True)
    assert 0 < agent.steps_trained < agent.settings.steps


def test_without_the_train_extra(tmp_path):
    def run(*arguments):
        code = (
            "import sys; sys.modules.update(torch=None, stable_baselines3=None); import finalphase.cli as c; c.main()"
        )
        return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=tmp_path)

    assert "77.246623" in run("solve").stdout
    refused = run("train", "--out", "agent")
    assert refused.returncode == 2
    assert "finalphase[train]" in refused.stderr
    assert "Traceback" not in refused.stderr
