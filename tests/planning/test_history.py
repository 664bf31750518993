"""Fitting demand to a history, planning from it, and the backtest."""

import csv
import io
import re
from dataclasses import replace

import naive
import numpy as np
import pytest
from helpers import ROOT, finalphase, strict_json
from matplotlib.image import imread

from finalphase import Problem, score, solve
from finalphase.envs.demand.replay import Recording
from finalphase.planning import backtest, fit_history, read_history, read_parts, with_history
from finalphase.planning.history.backtesting import Correction, mean_costs
from finalphase.planning.history.fitting import drawn_sizes, forecast, split_into_customers
from finalphase.planning.history.reading import History
from finalphase.planning.plans import as_written
from finalphase.planning.practical import practical_plan

EXAMPLE = ROOT / "examples" / "made-up-history.csv"


def made_up(parts, periods, drift, seed=0):
    generator = np.random.default_rng(seed)
    rates = generator.gamma(1.2, 0.2, (parts, 1)) * np.repeat(
        generator.gamma(drift**-2, drift**2, (parts, 2)) if drift else np.ones((parts, 2)), periods // 2, axis=1
    )
    return History([f"part {k}" for k in range(parts)], generator.poisson(rates).astype(float), [], [])


def test_the_fit_of_single_demands_recovers_a_catalogue_and_sees_its_drift():
    steady, drifting = (fit_history(made_up(4_000, 48, drift).counts) for drift in (0, 0.4))
    assert (steady.prior_demands, steady.prior_periods) == (pytest.approx(1.2, rel=0.25), pytest.approx(5, rel=0.25))
    assert steady.drift < 0.15 and 0.4 < drifting.drift < 0.7
    assert 0 < steady.rate(np.array(0), 48) < steady.rate(np.array(1), 48)
    assert fit_history(made_up(50, 12, 0).counts, drift=0.3).drift == 0.3


def test_a_replay_costs_what_a_naive_simulator_says():
    problem, times = Problem(horizon=2), [0.1, 0.1, 0.5, 1.2, 1.25, 1.3, 1.31, 1.4, 1.45, 1.7, 1.9]
    best = solve(problem)
    expected = [
        sum(sum(costs.values()) for *_, costs in naive.simulate(problem, demands, best.order))
        for demands in (times, [])
    ]
    recordings = [[Recording(np.array(demands), np.ones(len(demands), np.int64))] for demands in (times, [])]
    assert mean_costs(best, problem, recordings) == pytest.approx(expected)


@pytest.mark.slow
def test_on_a_catalogue_that_follows_the_model_the_promise_holds_and_learning_pays():
    *_, bayes = backtest(made_up(400, 24, 0), 1 / 12).summary()
    assert bayes["realized"].low < bayes["promised"] < bayes["realized"].high
    assert bayes["saving"].low > 0
    assert bayes["realized"].low < bayes["corrected_promise"].mean < bayes["realized"].high


def in_batches():
    generator = np.random.default_rng(0)
    customers = generator.poisson(0.15, (400, 48))
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / 6) * (customers > 0)
    return counts.astype(float)


def test_batches_are_found():
    customers, sizes, _ = split_into_customers(in_batches())
    assert (np.median(sizes), customers.mean()) == pytest.approx((6, 0.15), rel=0.1)
    _, single_sizes, _ = split_into_customers(made_up(300, 24, 0).counts)
    assert (single_sizes == 1).all()


@pytest.mark.slow
def test_planning_for_batches_pays():
    history = History([str(k) for k in range(60)], in_batches()[:60, :16], [], [])
    *_, single, plan = backtest(history, 1 / 12).summary()
    assert plan["realized"].mean < 0.95 * single["realized"].mean
    assert plan["promised"] == pytest.approx(plan["realized"].mean, rel=0.2)


def test_a_count_is_split_as_a_simulation_splits_it():
    generator = np.random.default_rng(0)
    customers = generator.poisson(1.5, 200_000)
    counts = customers + generator.negative_binomial(np.maximum(customers, 1), 1 / 3) * (customers > 0)
    drawn = [drawn_sizes(7, 1.5, 3, generator) for _ in range(3_000)]
    assert {sizes.sum() for sizes in drawn} == {7}
    assert np.mean(list(map(len, drawn))) == pytest.approx(customers[counts == 7].mean(), abs=0.07)


def test_a_dead_part_a_spike_and_unknown_periods():
    catalogue = made_up(30, 36, 0).counts
    dead, new, never, once = [2] * 12 + [0] * 24, [0] * 24 + [2] * 12, [0] * 36, [1] + [0] * 35
    counts = np.vstack([catalogue, dead, new, never, once])
    fitted = forecast(counts)
    demand = fitted.rates * fitted.sizes
    assert demand[-4] < 0.15 < 1 < demand[-3] and 0 < demand[-2] < demand[-1]
    with_spike = forecast(np.vstack([counts, [0, 0, 1] * 11 + [500, 0, 0]]))
    assert with_spike.rates[:30] == pytest.approx(fitted.rates[:30], rel=0.05)
    assert with_spike.sizes[:30] == pytest.approx(fitted.sizes[:30])
    with_gaps = forecast(np.insert(counts, [0, 20, 20, 36], np.nan, axis=1))
    assert with_gaps.rates == pytest.approx(fitted.rates)


def test_a_catalogue_of_mostly_dead_parts_is_planned():
    fitted = forecast(np.vstack([made_up(100, 24, 0).counts + 1, np.zeros((3_000, 24))]))
    problem = Problem(demand_rate=12 * fitted.rates[-1], demand_rate_cv=fitted.cvs[-1], demand_size=fitted.sizes[-1])
    assert solve(problem).first_order == 0


@pytest.mark.parametrize(
    "fields",
    [
        {"demand_rate": 1.2, "demand_rate_cv": 0.4, "demand_size": 30, "initial_stock": 11},
        {"demand_rate": 1, "demand_rate_cv": 0.5, "demand_size": 14, "setup_cost": 8},
        {"demand_rate": [(0, 36), (1, 18)], "demand_rate_cv": 0.45},
    ],
)
def test_an_approximate_plan_is_near_the_optimum_and_near_its_promise(fields):
    problem = Problem(horizon=2, **fields)
    plan = practical_plan(problem)
    result = score(as_written(plan), problem, episodes=500)
    assert (plan.kind, result.gap < 0.02) == ("approximate", True)
    assert plan.expected_cost == pytest.approx(result.cost, rel=0.05)


@pytest.mark.parametrize(
    ("parts", "ratio", "expected"), [(500, 2, 1.95), (500, 0.5, 0.515), (500, 1.05, 1.005), (2, 1.3, 1.1)]
)
def test_a_clear_miss_corrects_the_promise_and_one_within_chance_hardly_does(parts, ratio, expected):
    realized = ratio * np.tile([0.7, 1.3], parts // 2)
    found = Correction(6, np.ones(parts, bool), np.ones(parts), realized).corrected(np.array([10.0]), np.array([True]))
    assert found.mean == pytest.approx(10 * expected, rel=0.01)
    assert found.low < 10 * ratio < found.high


def test_the_plain_promise_keeps_its_value_and_gets_the_interval_of_chance():
    correction = Correction(6, np.ones(400, bool), np.ones(400), np.tile([1.0, 3.0], 200))
    found = correction.interval(np.array([4.0, 6.0]), np.array([True, True]))
    reach = 10 * np.hypot(1.966 * 0.5 / 399**0.5, 1.96 * 0.15)  # the parts scatter by half their mean; the times by 15%
    assert (found.low, found.mean, found.high) == pytest.approx((10 - reach, 10, 10 + reach), rel=1e-4)


def test_nothing_from_the_replayed_periods_enters_the_fit():
    history = made_up(8, 16, 0.4)
    changed = history.counts.copy()
    changed[:, 10:] = 3 * changed[::-1, 10:]
    changed[:2, 12] = np.nan
    before, after = (
        backtest(replace(history, counts=counts), 1 / 12, fit_periods=10) for counts in (history.counts, changed)
    )
    assert (before.fit, before.names[2:]) == (after.fit, after.names)
    np.testing.assert_equal(before.promised[2:], after.promised)
    assert before.correction.ratio == after.correction.ratio
    assert after.realized.mean() > 1.5 * before.realized.mean()


def test_the_backtest_command(tmp_path):
    shown = finalphase("backtest", EXAMPLE, "--period", "1/12", "--fit-periods", 30, "--jobs", 1, cwd=tmp_path).stdout
    stored = strict_json((tmp_path / "finalphase-backtest" / "backtest.json").read_text())["groups"]["all parts"]
    expected = backtest(read_history(EXAMPLE), 1 / 12, fit_periods=30).summary()
    assert [row["realized"]["mean"] for row in stored] == [row["realized"].mean for row in expected]
    assert imread(tmp_path / "finalphase-backtest" / "backtest.png").std() > 0.05
    *_, single, plan = stored
    assert single["policy"] == "single-demand plan"
    assert plan["promised_interval"]["mean"] == pytest.approx(plan["promised"])
    assert plan["corrected_promise"]["mean"] == expected[-1]["corrected_promise"].mean
    miss = plan["realized"]["mean"] / plan["promised"] - 1
    row = f"Bayes-optimal {expected[-1]['promised_interval']} {expected[-1]['realized']} {miss:+.1%}"
    assert row in " ".join(shown.split())


def test_a_plan_takes_its_rates_from_the_history_by_name(tmp_path):
    rows = [
        f"{name},0.25,2,1,2,0.2,20,{rate}" for name, rate in (("DISPLAY", ""), ("hinge", 99), ("417", ""), ("new", 4))
    ]
    (tmp_path / "parts.csv").write_text(
        "\n".join(["name,lead_time,horizon,initial_price,late_price,holding_cost,backorder_cost,demand_rate", *rows])
    )
    done = finalphase(
        "solve", "--table", "parts.csv", "--history", EXAMPLE, "--period", "1/12", "--drift", 0.3, cwd=tmp_path, code=1
    )
    assert "row 4, column name: '417' may be the history's '00417'" in done.stderr
    display, hinge, new = csv.DictReader(io.StringIO(done.stdout))
    assert (display["past_demand"], new["past_demand"], new["buy_now"]) == ("0", "", "8")
    assert 0 < float(display["demand_rate"]) < 1 < 2 * float(display["demand_rate_cv"])
    parts_a_year = float(hinge["demand_rate"]) * float(hinge["demand_size"])
    assert (hinge["past_demand"], 2 < parts_a_year < 6) == ("18", True)  # 6 a year in all, but 2 in the later half
    assert re.search(r"expected cost is \S+ \(\S+ to \S+\), with a 95% interval\n.* against its promise", done.stderr)
    fitted = Problem(
        horizon=2, **{name: float(hinge[name]) for name in ("demand_rate", "demand_rate_cv", "demand_size")}
    )
    assert float(hinge["expected_cost"]) == pytest.approx(solve(fitted).expected_cost)


def test_two_rows_never_share_one_history_and_currencies_are_never_added(tmp_path):
    rows = [
        f"{name},0.25,1,{sign}1,2,0.2,20"
        for name, sign in (("hinge", ""), ("Hinge", ""), ("heater", "$"), ("display", "€"))
    ]
    header = "name,lead_time,horizon,initial_price,late_price,holding_cost,backorder_cost"
    (tmp_path / "parts.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    table = with_history(read_parts(tmp_path / "parts.csv", rates_required=False), read_history(EXAMPLE), 1 / 12)
    assert ([bad.row for bad in table.bad_rows], [part.row for part in table.parts]) == ([2, 3], [4, 5])
    flags = ["--history", EXAMPLE, "--period", "1/12", "--jobs", 1]
    assert "expected cost" not in finalphase("solve", "--table", "parts.csv", *flags, cwd=tmp_path, code=1).stderr
