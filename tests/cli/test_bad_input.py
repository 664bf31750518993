import pytest
from helpers import ROOT, finalphase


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
        (["score", "generalist", "--figure", "a.png"], "needs one problem"),
        (["robustness", "paper-formula", "--vary", "horizon=5,20"], "shows the time that truly remains"),
        (["robustness", "paper-formula", "--vary", "demand-rat=1"], "did you mean 'demand_rate'"),
        (["robustness", "paper-formula", "--vary", "demand-rate"], "a field and its true values"),
        (["robustness", "paper-formula", "--vary", "lead-time=1/4"], "lead_time must be numbers"),
        (["robustness", "paper-formula", "--vary", "lead-time="], "at least one true value"),
        (["robustness", "paper-formula", "--vary", "demand-rate=2,-1"], "must be above 0"),
        (["robustness", "paper-formla", "--vary", "demand-rate=2"], "did you mean 'paper-formula'"),
        (["play", "--problem", "two-kits"], "not a KitProblem"),
        (["play", "--seed", "-1"], "--seed must be at least 0"),
        (["play", "--gif", "."], "it is a folder"),
        (["play", "--gif", "a.png"], "let it end in .gif"),
        (["score", "basic", "--figure", "a.jpg"], "let it end in .png, .pdf or .svg"),
        (["backtest", ROOT / "examples" / "made-up-history.csv"], "--period is needed"),
        (["bench", "--track", "model-free", "--agent", "base-stock"], "model-free track"),
        (["bench", "--agent", "ppq"], "did you mean 'ppo'"),
        (["compare", "ppo", "stock-pop"], "did you mean 'stock-ppo'"),
        (["compare", "ppo", "ppo (modified)"], "two different learners"),
        (["compare", "ppo", "yardstick"], "no learner"),
        (["compare", "a", "b", "--results", "absent.json"], "absent.json: No such file"),
        (["compare", "a", "b", "--results", ROOT / "tests" / "data" / "results-v1.json"], "no run of the scorecard"),
    ],
)
def test_bad_input_gets_one_clear_message(tmp_path, arguments, cause):
    done = finalphase(*arguments, cwd=tmp_path, code=2)
    assert cause in done.stderr
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])


def test_a_repeated_flag_for_one_value_is_noted(tmp_path):
    done = finalphase(
        "compare",
        "ppo",
        "a",
        "--out",
        "x",
        "--out=y",
        "--task",
        "short",
        "--task",
        "long",
        "--json",
        "--json",
        cwd=tmp_path,
        code=2,
    )
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning")]
    assert warnings == ["warning: --out takes one value and is given 2 times: only y is used"]
