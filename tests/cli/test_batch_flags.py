import pytest
from helpers import BATCHES, finalphase, strict_json


def test_the_command_line_and_tables_take_a_law(tmp_path):
    expected = pytest.approx(BATCHES["rare-bulk"]["expected_cost"], rel=1e-5)
    flags = ["--demand-rate", 2, "--horizon", 5, "--json"]
    assert (
        strict_json(finalphase("solve", "--demand-size", "1:0.95,20:0.05", *flags).stdout)["expected_cost"] == expected
    )
    (tmp_path / "parts.csv").write_text(
        "name,demand_rate,demand_size,horizon,lead_time,initial_price,late_price,holding_cost,backorder_cost\n"
        'bolt,2,"1:0.95,20:0.05",5,0.25,1,2,0.2,20\n'
    )
    (row,) = strict_json(finalphase("solve", "--table", tmp_path / "parts.csv", "--json").stdout)
    assert row["expected_cost"] == expected
    assert "sum to 0.5" in finalphase("solve", "--demand-size", "1:0.3,2:0.2", code=2).stderr
