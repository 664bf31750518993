import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import COMMAND, DATA, EXTENDED, ROOT, finalphase, strict_json
from matplotlib.image import imread

from finalphase.agents import load
from finalphase.baselines import solve
from finalphase.benchmark import read_results
from finalphase.envs import UNCERTAIN_SUITE
from finalphase.envs.problem import FIELDS
from finalphase.scoring import score


def test_solve_prints_the_policy():
    lines = [" ".join(line.split()) for line in finalphase("solve").stdout.splitlines()]
    assert {"optimal policy", "first order 24", "expected cost 77.246623", "10 to 1.52178 3 4"} <= set(lines)


def test_json_is_strict_and_uses_the_attribute_names():
    result = strict_json(finalphase("solve", "--horizon", 0.28, "--json").stdout)
    assert (result["initial_level"], result["max_level"], len(result["order_up_to_times"])) == (None, 4, 5)
    assert result["expected_cost"] == pytest.approx(3.136)


def test_each_field_is_a_flag():
    fields = {**dict.fromkeys(FIELDS), **EXTENDED["combined"]["changes"], "demand_rate": "0:8,3:4,7:1"}
    fields.update(lead_time=0.25, horizon=10, initial_price=1, late_price=2, holding_cost=0.2, backorder_cost=20)
    fields.update(initial_setup_cost=0, lead_time_cv=0, demand_rate_cv=0, demand_size=1)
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
        (["solve", "--demand-rate-cv", "1", "--lead-time-cv", "1"], "together with random lead times"),
        (["solve", "--demand-rates", "1,-2"], "negative rate, -2, for kit 2"),
        (["solve", "--problem", "two-kits", "--setup-cost", "1"], "--setup-cost does not apply"),
        (["score", "generalist", "--setup-cost", "1"], "does not support setup_cost"),
        (["backtest", ROOT / "examples" / "made-up-history.csv"], "--period is needed"),
        (["bench", "--track", "model-free", "--agent", "base-stock"], "model-free track"),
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


def test_solve_shows_a_bayes_policy_by_time_and_demands():
    printed = finalphase("solve", "--problem", "uncertain-slow-mover").stdout
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert {"first order 3", "lower bound, if told the rate 16.83"} <= set(lines)
    best = solve(UNCERTAIN_SUITE["uncertain-slow-mover"])
    levels = best.level(10 - np.array([0.5, 1, 2.5, 5, 7.5, 9]), demands=2)
    assert f"2 {' '.join(f'{level:.0f}' for level in levels)} none" in lines


def test_kits_from_the_command_line(tmp_path):
    flags = ["--demand-rates", "3,1", "--horizon", 3, "--second-visit-cost", 2, "--kit-holding-cost", 1]
    solved = strict_json(finalphase("solve", *flags, "--figure", "kits.png", "--json", cwd=tmp_path).stdout)
    assert (solved["first_order"], solved["expected_cost"]) == (12, pytest.approx(31.91661, rel=1e-5))
    assert imread(tmp_path / "kits.png").std() > 0.05
    finalphase("train", *flags, "--steps", 20_000, "--out", "agent", cwd=tmp_path)
    scored = strict_json(finalphase("score", "agent", "--episodes", 50, "--json", cwd=tmp_path).stdout)
    assert scored["cost"] == pytest.approx(score(load(tmp_path / "agent"), episodes=50).cost)
    assert scored["regret"]["kit_decisions"] > 0


def test_speed_compares_with_a_peer():
    rows = strict_json(finalphase("speed", "--only", "closed-form", "--json").stdout)
    assert [row["peer"] for row in rows] == ["dynamic program", "basic case", "imports alone"]
    assert all(row["ratio"] == pytest.approx(row["value"] / row["peer_value"]) for row in rows)


def test_report_joins_stored_results_of_one_track_only(tmp_path):
    old, free = DATA / "results-v1.json", DATA / "results-v2.json"
    printed = strict_json(finalphase("report", old, "--out", "out", "--json", cwd=tmp_path).stdout)
    assert printed == read_results(old) == read_results(tmp_path / "out" / "results.json")
    assert "both tracks" in finalphase("report", old, free, cwd=tmp_path, code=2).stderr
    assert (
        "holds results of the model-aware track"
        in finalphase("report", free, "--out", "out", cwd=tmp_path, code=2).stderr
    )
