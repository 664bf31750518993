import numpy as np
import pytest
from helpers import EXTENDED, finalphase, strict_json
from matplotlib.image import imread

from finalphase.agents import load
from finalphase.baselines import solve
from finalphase.envs import UNCERTAIN_SUITE
from finalphase.envs.part.problem import FIELDS
from finalphase.scoring import score

TWO_KITS = ["--demand-rates", "3,1", "--horizon", 3, "--second-visit-cost", 2, "--kit-holding-cost", 1]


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


def test_solve_shows_a_bayes_policy_by_time_and_demands():
    printed = finalphase("solve", "--problem", "uncertain-slow-mover").stdout
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert {"first order 3", "lower bound, if told the rate 16.83"} <= set(lines)
    best = solve(UNCERTAIN_SUITE["uncertain-slow-mover"])
    levels = best.level(10 - np.array([0.5, 1, 2.5, 5, 7.5, 9]), demands=2)
    assert f"2 {' '.join(f'{level:.0f}' for level in levels)} none" in lines


def test_a_long_schedule_is_cut_short_and_says_by_how_much():
    entries = strict_json(finalphase("solve", "--demand-rate", 200, "--json").stdout)["schedule"]
    lines = finalphase("solve", "--demand-rate", 200).stdout.splitlines()
    assert sum(" to " in line for line in lines) == 29
    assert f"({len(entries) - 29} more: see --json)" in lines[-2]
    assert lines[-1].split()[-2:] == ["none", "none"]


def test_solve_shows_and_draws_the_policy_of_a_depot_with_kits(tmp_path):
    assert "first order 12" in " ".join(finalphase("solve", *TWO_KITS).stdout.split())
    solved = strict_json(finalphase("solve", *TWO_KITS, "--figure", "kits.png", "--json", cwd=tmp_path).stdout)
    assert (solved["first_order"], solved["expected_cost"]) == (12, pytest.approx(31.91661, rel=1e-5))
    assert imread(tmp_path / "kits.png").std() > 0.05


@pytest.mark.slow
def test_kits_are_trained_and_scored_from_the_command_line(tmp_path):
    finalphase("train", *TWO_KITS, "--steps", 4_000, "--out", "agent", cwd=tmp_path)
    scored = strict_json(finalphase("score", "agent", "--episodes", 50, "--json", cwd=tmp_path).stdout)
    assert scored["cost"] == pytest.approx(score(load(tmp_path / "agent"), episodes=50).cost)
    assert scored["regret"]["kit_decisions"] > 0
