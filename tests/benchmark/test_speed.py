import pytest
from helpers import finalphase, strict_json


def test_speed_compares_with_a_peer():
    rows = strict_json(finalphase("speed", "--only", "closed-form", "--json").stdout)
    assert [row["peer"] for row in rows] == ["dynamic program", "basic case", "imports alone"]
    assert all(row["ratio"] == pytest.approx(row["value"] / row["peer_value"]) for row in rows)
