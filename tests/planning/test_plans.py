"""A plan can be followed from its written file alone, at the cost that it promises."""

import bisect
import csv
import datetime
import re
from itertools import zip_longest
from unittest import mock

import numpy as np
import openpyxl
import pytest
from helpers import EDGE_CASES, Rule, finalphase

from finalphase import Problem, score, solve
from finalphase.envs.part.problem import FIELDS
from finalphase.planning import plan_part, read_parts
from finalphase.planning.plans import COLUMNS, Plan
from finalphase.planning.tables import sheets
from finalphase.planning.tables.sheets import write_sheet

PROBLEMS = {
    **EDGE_CASES,
    "set-up cost": Problem(setup_cost=5),
    "short horizon": Problem(horizon=0.7),
    "nothing pays": Problem(horizon=0.28),
    "dear first order": Problem(initial_setup_cost=100),
    "rising demand": Problem(demand_rate=[(0, 1), (3, 9)], horizon=5, review_interval=1 / 3),
    "uncertain": Problem(demand_rate_cv=1, horizon=1),
    "uncertain and more": EDGE_CASES["everything"].replace(
        demand_rate_cv=0.5, horizon=1.5, demand_rate=[(0, 4), (1, 2)]
    ),
}


def write_table(path, problems):
    with path.open("w", newline="") as file:
        rows = ([name, *map(problem.to_dict().get, FIELDS)] for name, problem in problems.items())
        csv.writer(file).writerows([["name", *FIELDS], *rows])


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    write_table(folder / "parts.csv", PROBLEMS)
    with mock.patch("finalphase.planning.plans.LONGEST_CELL", 2_000):
        finalphase("solve", "--table", "parts.csv", "--out", "plan.xlsx", "--jobs", 1, cwd=folder)
    book = openpyxl.load_workbook(folder / "plan.xlsx", read_only=True)
    header, *rows = book["plan"].values
    plans = {row[0]: {**dict(zip_longest(header, row)), "table": []} for row in rows}
    for name, *entry in list(book["schedule"].values)[1:]:
        plans[name]["table"].append([*entry, None, None][:5])
    explained = ", ".join(row[0] for row in book["legend"].values).split(", ")
    assert {*COLUMNS, *next(book["schedule"].values)} <= set(explained)
    return plans


def follow(row, horizon):
    """A planner who has read docs/planning.md."""
    text = " ".join(cell for title, cell in row.items() if title.startswith("schedule") and cell)
    lines = [re.findall(r"([\d.e+-]+): (?:none|(-?\d+)>(-?\d+))", line) for line in text.split("|")]
    starts = [[float(entry[0]) for entry in line] for line in lines]

    def one(remaining, position, initial, demands):
        count = min(demands, len(lines) - 1)
        _, reorder_level, level = lines[count][bisect.bisect(starts[count], horizon - remaining) - 1]
        return row["buy_now"] if initial else int(level) - position if level and position <= int(reorder_level) else 0

    many = np.vectorize(one)
    if len(lines) > 1:
        return Rule(lambda remaining, position, initial, demands: many(remaining, position, initial, demands))
    return Rule(lambda remaining, position, initial: many(remaining, position, initial, 0))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_written_policy_has_the_promised_cost(plan, name):
    problem = PROBLEMS[name]
    result = score(follow(plan[name], problem.horizon), problem)
    assert result.cost == pytest.approx(plan[name]["expected_cost"], rel=1e-5)


def test_with_random_lead_times_it_has_the_promised_cost_and_is_never_called_optimal(monkeypatch):
    for budget in ("_TUNING_STEPS", "_JUDGING_STEPS"):  # how good the policy is does not matter here
        monkeypatch.setattr(f"finalphase.baselines.heuristics.{budget}", 20_000)
    problem = Problem(lead_time_cv=1, horizon=1.9, setup_cost=1)
    row = plan_part(problem)
    assert score(follow(row, problem.horizon), problem).cost == pytest.approx(row["expected_cost"], rel=1e-5)
    printed = finalphase("solve", "--lead-time-cv", 1, "--horizon", 1.9, "--setup-cost", 1).stdout
    assert row["kind"] == "best known" and "best known" in printed and "optimal" not in printed


def test_a_buyer_sees_the_spend_now_and_the_parts_per_unit_of_time():
    fields = {"initial_price": 1.5, "initial_setup_cost": 2, "demand_size": 3, "horizon": 2}
    row = plan_part(Problem(demand_rate=[(0, 1), (0.5, 3)], **fields))
    assert row["buy_now"] > 0
    assert (row["spend_now"], row["parts_per_unit_time"]) == pytest.approx((1.5 * row["buy_now"] + 2, 7.5))
    assert plan_part(Problem(initial_stock=50, initial_setup_cost=2))["spend_now"] == 0


def test_a_workbook_keeps_its_cells_freezes_its_headers_and_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_SHEET_ROWS", 2)
    moment = datetime.datetime(2024, 2, 29, 12, 30)
    cells = [" <a> & ", None, 1, 0.25, -np.inf, [1.5, 2], moment.date(), moment, True, "007"]
    texts = ["=1+1", "{=1+1}", "#N/A", "http://example.org", "<r><t>x</t></r>"]
    write_sheet(tmp_path / "book.xlsx", [["title"], cells, texts], "plan", {"long": [["n"], [1], [2], [3], [4]]})
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    midnight = datetime.datetime(2024, 2, 29)
    assert list(book["plan"].values)[1] == (" <a> & ", None, 1, 0.25, None, "1.5 2", midnight, moment, "True", "007")
    assert [(cell.value, cell.data_type) for cell in book["plan"][3][:5]] == [(text, "s") for text in texts]
    assert [[row[0] for row in book[title].values] for title in book.sheetnames[1:]] == [["n", 1, 2], ["n", 3, 4]]
    assert [(sheet.title, sheet.freeze_panes) for sheet in book] == [("plan", "A2"), ("long", "A2"), ("long 2", "A2")]


def test_writing_the_schedules_reports_each_part(tmp_path):
    write_table(tmp_path / "parts.csv", {"a": Problem(), "b": Problem(horizon=1)})
    table = read_parts(tmp_path / "parts.csv")
    reports = []
    Plan(table).write(tmp_path / "plan.xlsx", True, [], lambda *done: reports.append(done))
    assert reports == [(1, 2), (2, 2)]


@pytest.mark.parametrize("name", ["set-up cost", "uncertain"])
def test_the_schedules_table_is_the_optimal_policy(plan, name):
    problem, (counts, starts, ends, reorder_levels, levels) = PROBLEMS[name], np.array(plan[name]["table"], float).T
    lasting = (ends - starts > 0.01) & ((starts > 0) | (counts == 0))  # so many customers so soon are left out
    state = (problem.horizon - (starts + ends) / 2)[lasting], counts[lasting]
    best = solve(problem)
    assert np.nan_to_num(levels[lasting], nan=-np.inf).tolist() == best.level(*state).tolist()
    assert np.nan_to_num(reorder_levels[lasting], nan=-np.inf).tolist() == best.reorder_level(*state).tolist()
    assert (ends - starts).sum() == pytest.approx(problem.horizon * len(set(counts)))


def test_the_schedule_comes_last_or_moves_to_its_own_file(tmp_path):
    (tmp_path / "parts.csv").write_text(
        "name,demand_rate,lead_time,horizon,initial_price,late_price,holding_cost,backorder_cost,shelf\n"
        "=a,4,0.25,0.5,1,2,0.2,20,7\n"
    )
    header = finalphase("solve", "--table", "parts.csv", cwd=tmp_path).stdout.splitlines()[0].split(",")
    assert (header[:3], header[-2:]) == (["name", "buy_now", "expected_cost"], ["shelf", "schedule"])
    done = finalphase("solve", "--table", "parts.csv", "--schedule", "schedule.csv", cwd=tmp_path)
    assert done.stdout.splitlines()[0].split(",") == header[:-1] and "customers since time 0" in done.stderr
    assert (tmp_path / "schedule.csv").read_text().splitlines() == [
        "name,count,from_time,to_time,reorder_level,level",
        "'=a,0,0.0,0.1054804,0,1",
        "'=a,0,0.1054804,0.15,-1,0",
        "'=a,0,0.15,0.5,,",
    ]
    assert (
        "never overwritten"
        in finalphase("solve", "--table", "parts.csv", "--schedule", "parts.csv", cwd=tmp_path, code=2).stderr
    )


def test_a_long_schedule_goes_on_and_a_short_horizon_gives_its_starting_level(plan):
    assert plan["uncertain"]["schedule_2"] and not plan["basic"]["schedule_2"]
    assert (plan["short horizon"]["max_level"], plan["short horizon"]["start_level"]) == (4, 2)
    assert (plan["set-up cost"]["start_reorder_level"], plan["set-up cost"]["start_level"]) == (1, 16)


def test_parts_without_demand_buy_nothing_and_keep_their_place(tmp_path):
    header = "name,demand_rate,lead_time,horizon,late_price,holding_cost,backorder_cost,initial_stock,disposal_cost"
    rows = [
        "idle,0,1,10,2,0.2,20,3,1",
        "live,4,0.25,10,2,0.2,20,0,0",
        "flat,0:0 5:0,1,10,2,0.2,20,0,0",
        "bad,0,1,10,2,-1,20,0,0",
    ]
    (tmp_path / "parts.csv").write_text("\n".join([f"initial_price,{header}", *(f"1,{row}" for row in rows)]))
    table = read_parts(tmp_path / "parts.csv")
    written = Plan(table).rows
    assert written == Plan(table, jobs=2).rows
    plans = [dict(zip(written[0], row, strict=True)) for row in written[1:]]
    assert [(plan["name"], plan["buy_now"]) for plan in plans] == [("idle", 0), ("live", 24), ("flat", 0)]
    assert [(plan["spend_now"], plan["parts_per_unit_time"]) for plan in plans] == [(0, 0), (24, 4), (0, 0)]
    assert plans[0]["expected_cost"] == pytest.approx(3 * (0.2 * 10 + 1))
    assert [(bad.row, bad.column) for bad in table.bad_rows] == [(5, "holding_cost")]


@pytest.mark.parametrize(
    "fields", [{}, {"backorder_cost": 0.5, "setup_cost": 40}, {"demand_rate": [(0, 150), (2, 0), (3, 300)]}]
)
def test_a_large_set_up_problem_is_solved_right_in_a_moving_window(fields):
    best = solve(
        Problem(**{"demand_rate": 200, "horizon": 5, "setup_cost": 5, "late_price": 1.2, "holding_cost": 0.5, **fields})
    )
    assert score(best).cost == pytest.approx(best.expected_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (["solve", "--table", "parts.csv", "--out", "plan.csv"], "plan.csv"),
        (["solve", "--table", "parts.csv", "--out", "plan.xlsx"], "plan.xlsx"),
        (["solve", "--table", "parts.csv", "--schedule", "later.tsv"], "later.tsv"),
        (["backtest", "sales.csv", "--period", 1, "--jobs", 1, "--out", "."], "backtest.json"),
        (["backtest", "sales.csv", "--period", 1, "--jobs", 1, "--out", "."], "backtest.png"),
        (["sensitivity", "--horizon", 1, "--out", "."], "sensitivity.csv"),
    ],
)
def test_a_command_replaces_its_own_files_and_no_others(tmp_path, arguments, file):
    write_table(tmp_path / "parts.csv", {"a": Problem(horizon=1)})
    (tmp_path / "sales.csv").write_text("name,1,2\na,1,1\n")
    write_sheet(tmp_path / file, [["name", "phone"], ["depot", 417]])
    mine = (tmp_path / file).read_bytes()
    assert f"{file} is not from this command" in finalphase(*arguments, cwd=tmp_path, code=2).stderr
    assert (tmp_path / file).read_bytes() == mine
    (tmp_path / file).unlink()
    if file in ("backtest.png", "sensitivity.csv"):
        return  # drawing is slow, and one figure shows that a command can be repeated
    finalphase(*arguments, cwd=tmp_path)
    finalphase(*arguments, cwd=tmp_path)
