"""Reading recorded demand, fitting rates to it, and the backtest."""

import csv
import datetime
import io
from dataclasses import replace

import naive
import numpy as np
import openpyxl
import pytest
from helpers import ROOT, finalphase, strict_json
from matplotlib.image import imread

from finalphase import Problem, solve
from finalphase.planning import backtest, fit_history, read_history
from finalphase.planning.history.fitting import batch_warning
from finalphase.planning.history.reading import History
from finalphase.planning.history.replay import replayed_costs

EXAMPLE = ROOT / "examples" / "made-up-history.csv"


@pytest.fixture
def read(tmp_path):
    def read(header, *rows):
        with (tmp_path / "history.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        return read_history(tmp_path / "history.csv")

    return read


def made_up(parts, periods, drift, seed=0):
    generator = np.random.default_rng(seed)
    rates = generator.gamma(1.2, 0.2, (parts, 1)) * np.repeat(
        generator.gamma(drift**-2, drift**2, (parts, 2)) if drift else np.ones((parts, 2)), periods // 2, axis=1
    )
    return History([f"part {k}" for k in range(parts)], generator.poisson(rates).astype(float), [], [])


@pytest.mark.parametrize(
    "titles",
    [
        "2023-11|2023-12|2024-01", "Nov 2023|Dec 2023|Jan 2024", "Nov-99|Dec-99|Jan-00", "11/2023|12/2023|1/2024",
        "01.11.2023|01.12.2023|01.01.2024", "11/30/2023|12/31/2023|1/31/2024", "202311|202312|202401",
        "2023M11|2023M12|2024M01", "November|December|January", "Okt 2023|Nov 2023|Dez 2023", "2023 Q3|2023Q4|Q1 2024",
        "2023-W51|2023-W52|2024-W01", "2023-12-25 00:00:00|2024-01-01 00:00:00|2024-01-08 00:00:00", "1|2|3",
        "45231|45261|45292", "2021|2022|2023", "M-3|M-2|M-1", "period 1|period 2|period 3",
        "2023年11月|2023年12月|2024年1月",
        "1/1/24|1/2/24|1/3/24", "1st Nov 2023|1st Dec 2023|1st Jan 2024",
    ],
)  # fmt: skip
def test_periods_in_any_usual_spelling(read, titles):
    history = read(["Part", "description", *titles.split("|"), "Total"], ["007", "a valve", 3, "", 0, 3])
    assert (history.names, history.bad_rows) == (["007"], [])
    np.testing.assert_equal(history.counts, [[3, np.nan, 0]])
    assert history.notes == ["columns that are no periods are not read: description, Total"]


def test_dates_give_the_order_and_show_a_missing_period(read, tmp_path):
    np.testing.assert_equal(read(["name", "2024-04", "2024-02", "2024-01"], ["a", 4, 2, 1]).counts, [[1, 2, np.nan, 4]])
    book = openpyxl.Workbook()
    for row in (["Sales 2024"], [None, datetime.datetime(2024, 2, 1), "2024-01"], [417, 2, 1.0]):
        book.active.append(row)
    book.save(tmp_path / "history.xlsx")
    history = read_history(tmp_path / "history.xlsx")
    assert (history.names, history.counts.tolist()) == (["417"], [[1, 2]])


@pytest.mark.parametrize(
    ("titles", "cause"),
    [
        ("2024-01|Jan 2024|2024-02", "the same period"),
        ("2024-01|Fbe 2024|2024-03", "column 3, 'Fbe 2024'"),
        ("2024-01-01|2024-01-08|2024-01-18", "even spacing"),
        ("3|2|1", "oldest first"),
    ],
)
def test_a_bad_header_is_named(read, titles, cause):
    with pytest.raises(ValueError, match=cause):
        read(["name", *titles.split("|")], ["a", 1, 1, 1])


def test_bad_counts_are_named_by_row_and_column(read):
    history = read(
        ["name", "2024-01", "2024-02"],
        ["a", -1, 2],
        ["b", 1, 2.5],
        ["c", "NA", 2],
        ["d", 1, 1],
        ["D", 1, 1],
        ["Total", 2, 8],
    )
    assert history.names == ["c"]
    assert [str(bad).split(" (")[0][:36] for bad in history.bad_rows] == [
        "row 2, column 2024-01: is negative",
        "row 3, column 2024-02: is fractional",
        "row 5, column name: 'd' is on severa",
        "row 6, column name: 'D' is on severa",
        "row 7, column name: 'Total' looks li",
    ]


def test_the_fit_recovers_a_catalogue_and_sees_its_drift():
    steady, drifting = (fit_history(made_up(4_000, 48, drift).counts) for drift in (0, 0.4))
    assert (steady.prior_demands, steady.prior_periods) == (pytest.approx(1.2, rel=0.25), pytest.approx(5, rel=0.25))
    assert steady.drift < 0.15 and 0.4 < drifting.drift < 0.7
    assert 0 < steady.rate(np.array(0), 48) < steady.rate(np.array(1), 48)
    assert fit_history(made_up(50, 12, 0).counts, drift=0.3).drift == 0.3


def test_a_replay_costs_what_a_naive_simulator_says():
    problem, times = Problem(horizon=2), [0.1, 0.1, 0.5, 1.2, 1.25, 1.3, 1.31, 1.4, 1.45, 1.7, 1.9]
    best = solve(problem)
    expected = [
        sum(sum(costs.values()) for *_, costs in naive.simulate(problem, own, best.order)) for own in (times, [])
    ]
    assert replayed_costs(best, problem, [np.array(times), np.array([])]) == pytest.approx(expected)


def test_on_a_catalogue_that_follows_the_model_the_promise_holds_and_learning_pays():
    *_, bayes = backtest(made_up(1_500, 36, 0), 1 / 12).summary()
    assert bayes["realized"].low < bayes["promised"] < bayes["realized"].high
    assert bayes["saving"].low > 0


def test_nothing_from_the_replayed_periods_enters_the_fit():
    history = made_up(40, 24, 0.4)
    changed = history.counts.copy()
    changed[:, 14:] = 3 * changed[::-1, 14:]
    changed[:5, 20] = np.nan
    before, after = (
        backtest(replace(history, counts=counts), 1 / 12, fit_periods=14) for counts in (history.counts, changed)
    )
    assert (before.fit, before.names[5:]) == (after.fit, after.names)
    np.testing.assert_equal(before.promised[5:], after.promised)
    assert after.realized.mean() > 1.5 * before.realized.mean()


def test_the_backtest_command(tmp_path):
    printed = strict_json(finalphase("backtest", EXAMPLE, "--period", "1/12", "--json", cwd=tmp_path).stdout)
    expected = backtest(read_history(EXAMPLE), 1 / 12).summary()
    assert [row["realized"]["mean"] for row in printed["groups"]["all parts"]] == [
        row["realized"].mean for row in expected
    ]
    assert imread(tmp_path / "finalphase-backtest" / "backtest.png").std() > 0.05


def test_a_plan_takes_its_rates_from_the_history_by_name(tmp_path):
    rows = [
        f"{name},0.25,2,2,0.2,20,{rate}" for name, rate in (("DISPLAY", ""), ("hinge", 99), ("417", ""), ("new", 4))
    ]
    (tmp_path / "parts.csv").write_text(
        "\n".join(["name,lead_time,horizon,late_price,holding_cost,backorder_cost,demand_rate", *rows])
    )
    done = finalphase(
        "solve", "--table", "parts.csv", "--history", EXAMPLE, "--period", "1/12", "--drift", 0.3, cwd=tmp_path, code=1
    )
    assert "row 4, column name: '417' has no known count in the history (did you mean '00417'?)" in done.stderr
    display, hinge, new = csv.DictReader(io.StringIO(done.stdout))
    assert (display["past_demand"], new["past_demand"], new["buy_now"]) == ("0", "", "8")
    assert 0 < float(display["demand_rate"]) < 1 < float(display["demand_rate_cv"])
    assert float(hinge["demand_rate"]) == pytest.approx(int(hinge["past_demand"]) / 3, rel=0.15)
    fitted = Problem(horizon=2, **{name: float(hinge[name]) for name in ("demand_rate", "demand_rate_cv")})
    assert float(hinge["expected_cost"]) == pytest.approx(solve(fitted).expected_cost)


def test_demand_in_batches_gets_a_warning():
    counts = made_up(300, 24, 0.4).counts
    assert batch_warning(counts) == []
    assert "outside the model" in batch_warning(2 * counts)[0]
