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
        (["backtest", ROOT / "examples" / "made-up-history.csv"], "--period is needed"),
        (["bench", "--track", "model-free", "--agent", "base-stock"], "model-free track"),
        (["bench", "--agent", "ppq"], "did you mean 'ppo'"),
    ],
)
def test_bad_input_gets_one_clear_message(tmp_path, arguments, cause):
    done = finalphase(*arguments, cwd=tmp_path, code=2)
    assert cause in done.stderr
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])
