import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, EXTENDED, finalphase, strict_json
from matplotlib.image import imread

from finalphase.agents import load
from finalphase.envs.problem import FIELDS
from finalphase.scoring import score


def test_solve_prints_the_policy():
    printed = finalphase("solve").stdout
    assert all(figure in printed for figure in ("optimal", "24", "77.246623", "1.52178"))


def test_json_is_strict_and_uses_the_attribute_names():
    result = strict_json(finalphase("solve", "--horizon", 0.28, "--json").stdout)
    assert (result["initial_level"], result["max_level"], len(result["order_up_to_times"])) == (None, 4, 5)
    assert result["expected_cost"] == pytest.approx(3.136)


def test_each_field_is_a_flag():
    fields = {**dict.fromkeys(FIELDS), **EXTENDED["combined"]["changes"], "demand_rate": "0:8,3:4,7:1"}
    fields.update(lead_time=0.25, horizon=10, initial_price=1, late_price=2, holding_cost=0.2, backorder_cost=20)
    fields.update(initial_setup_cost=0, lead_time_cv=0)
    flags = [word for name, value in fields.items() for word in (f"--{name.replace('_', '-')}", value)]
    result = strict_json(finalphase("solve", *flags, "--json").stdout)
    assert result["expected_cost"] == pytest.approx(EXTENDED["combined"]["expected_cost"])


def test_random_lead_times_are_never_called_optimal():
    printed = finalphase("solve", "--lead-time-cv", 0.5, "--horizon", 1).stdout
    assert "best known" in printed
    assert "optimal" not in printed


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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "--horizon", "nan"], "horizon must be finite"),
        (["solve", "--demand-rate", "0:8,5:1,2:3"], "unsorted"),
        (["solve", "--demand-rate", "4,5"], "demand_rate must be a number"),
        (["solve", "--table", "absent.csv"], "absent.csv: No such file"),
        (["solve", "--problem", "basik"], "did you mean 'basic'"),
        (["score", "absent"], "neither an agent file"),
        (["train", "--out", "."], "it is a folder"),
        (["bench", "--agent", "absent:build"], "cannot import"),
        (["bench", "--agent", "ppq"], "did you mean 'ppo'"),
    ],
)
def test_bad_input_gets_one_clear_message(tmp_path, arguments, cause):
    done = finalphase(*arguments, cwd=tmp_path, code=2)
    assert cause in done.stderr
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])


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
