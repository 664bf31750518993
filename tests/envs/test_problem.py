import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSED_FORM, EXTENDED
from scipy import integrate, stats

from finalphase import solve
from finalphase.envs import EXTENDED_SUITE, SUITE, Problem, env_id
from finalphase.envs.part.problem import FIELDS


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    "value", [math.nan, math.inf, -5, True, np.True_, "3", 10**400, [1]], ids=lambda v: repr(v)[:9]
)
def test_a_bad_value_names_its_field(field, value):
    with pytest.raises(ValueError, match=field):
        Problem(**{field: value})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"horizon": 0}, "horizon must be above 0"),
        ({"initial_stock": 1.5}, "whole number"),
        ({"late_price": 0.9}, "at least initial_price"),
        ({"disposal_cost": -2}, "above -late_price"),
        ({"disposal_cost": -1.5, "horizon": 1}, "unbounded"),
        ({"disposal_cost": -1.5, "horizon": 2.75}, "unbounded"),
        ({"demand_rate": 1e6}, "limit of 100,000"),
        ({"lead_time": 1e4}, "limit of 10,000"),
        ({"review_interval": 1e-6}, "review_interval is too short"),
        ({"demand_rate": [(0, 1), (5, 2), (3, 1)]}, "unsorted"),
        ({"demand_rate": [(0, 1), (5, -2)]}, "negative"),
        ({"demand_rate": [(0, 0), (5, 0), (12, 3)]}, "all zero"),
        ({"demand_rate": [(1, 4)]}, "start at time 0"),
        ({"demand_rate": []}, "pairs"),
    ],
)
def test_a_bad_problem_names_the_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(**fields)


def test_recycling_cannot_pay_when_nothing_arrives():
    assert Problem(disposal_cost=-1.5, horizon=0.25).idle_part_cost == 1


def test_a_misspelt_field_gets_a_suggestion():
    with pytest.raises(ValueError, match="did you mean 'lead_time'"):
        gym.make("FinalPhase-v0", leadtime=1)


def test_a_problem_is_a_frozen_value():
    problem = Problem(demand_rate=np.array([[0, 8], [2, 5]]), horizon=np.float32(4), initial_stock=np.int8(2))
    assert {problem} == {Problem.from_dict(problem.to_dict())}
    assert problem.total_demand == 26
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.horizon = 1


@pytest.mark.parametrize("rate", [0, 0.3])
def test_the_cost_of_an_idle_part_with_a_random_lead_time(rate):
    problem = Problem(lead_time=1, lead_time_cv=0.8, horizon=2, disposal_cost=-0.7, discount_rate=rate)
    arrived = stats.gamma(0.8**-2, scale=0.8**2).cdf
    held = integrate.quad(lambda time: math.exp(-rate * time) * arrived(time), 0, 2)[0]
    assert problem.idle_part_cost == pytest.approx(1 + 0.2 * held - 0.7 * arrived(2) * math.exp(-2 * rate))


def test_the_suites_are_the_reference_problems():
    changes = {name: case["changes"] for name, case in {**CLOSED_FORM, **EXTENDED}.items()}
    changes.update({"variable-lead-time": {"lead_time_cv": 0.5}, "exponential-lead-time": {"lead_time_cv": 1}})
    assert (len(SUITE), len(EXTENDED_SUITE)) == (12, 7)
    for name in [*SUITE, *EXTENDED_SUITE]:
        assert gym.make(env_id(name)).unwrapped.problem == Problem(**changes[name])


def test_a_suite_id_is_frozen():
    with pytest.raises(ValueError, match="frozen"):
        gym.make("FinalPhase-OneYear-v0", horizon=3)


def test_no_solver_takes_a_field_that_it_does_not_know():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Perishable(Problem):
        decay_rate: float = 0.0

    assert solve(Perishable()).expected_cost == pytest.approx(77.24662261)
    for fields in ({}, {"lead_time_cv": 1}):
        with pytest.raises(ValueError, match="does not support decay_rate"):
            solve(Perishable(decay_rate=0.1, **fields))
