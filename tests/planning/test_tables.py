import csv
import datetime
import io
import re

import openpyxl
import pytest
import xlsxwriter
from helpers import CLOSED_FORM, ROOT, finalphase, strict_json

from finalphase.envs import Problem
from finalphase.planning import plan_part, read_parts
from finalphase.planning.parts import LIMITS

HEADER = "name,demand_rate,lead_time,horizon,late_price,holding_cost,backorder_cost,initial_price"
CLEAN = f"{HEADER},disposal_cost\n00417,4,0.25,10,2,0.2,20,1,-0.5\nMüller,1.25,0.125,8,54.5,3.6,1200,1,\n"
SECOND = {"demand_rate": 1.25, "lead_time": 0.125, "horizon": 8, "late_price": 54.5, "holding_cost": 3.6}
EXPECTED = {"00417": Problem(disposal_cost=-0.5), "Müller": Problem(**SECOND, backorder_cost=1200)}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "parts").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_parts(tmp_path / "parts", **options)

    return read


def workbook(*sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[-1])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


ROWS = [
    CLEAN.splitlines()[0].split(","),
    ["00417", 4, 0.25, 10, 2, 0.2, 20, 1, -0.5],
    ["Müller", *SECOND.values(), 1200, 1],
]
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "tabs": CLEAN.replace(",", "\t"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "headers": CLEAN.replace("demand_rate", " Demand Rate ").replace("lead_time", "LEAD-TIME").replace("_cost", "Cost"),
    "title and gaps": 'Parts, 2026\n"horizon",,\n\n' + CLEAN.replace("\n", "\n\n,,,\n"),
    "padding": CLEAN.replace(",", " , ").replace("00417", '"00417"'),
    "trailing delimiter": CLEAN.replace("5\n", "5,\n").replace("1,\n", "1,,\n"),
    "typed amounts": CLEAN.replace("-0.5", "(0.50)").replace("54.5", "€ 54.50").replace("1200", '"1,200.00"'),
    "spaced thousands": EUROPEAN.replace("1200", "1\u00a0200").replace("-0,5", "−0,5"),
    "xlsx": workbook(ROWS),
    "xlsx with notes and a title": workbook([["read me"]], [["Parts"], [], *([None, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_files_as_people_save_them(read, name):
    table = read(VARIANTS[name])
    assert (table.problems(), table.bad_rows) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Müller", "cp1252"), ("Łożysko", "cp1250"), ("ポンプ", "utf-16"), ("pump", "utf-16-be")]
)
def test_text_that_is_not_utf_8_needs_the_flag(read, name, encoding):
    content = CLEAN.replace("Müller", name).encode(encoding)
    with pytest.raises(ValueError, match=r"line \d, .* --encoding\. Excel writes cp1252 .* utf-16"):
        read(content)
    assert read(content, encoding=encoding).parts[1].name == name


def test_an_ambiguous_number_names_the_flag(read):
    content = f"{HEADER}\na,4,1,10,2,1,20,1\nb,4,1,10,2,1,20,1".replace(",", ";") + "\nc;1,250;1;10;2;1;20;1\n"
    table = read(content)
    assert [part.name for part in table.parts] == ["a", "b"]
    assert re.match("row 4, column demand_rate: is ambiguous.* --decimal comma", str(table.bad_rows[0]))
    assert read(content, decimal="comma").parts[2].problem.demand_rate == 1.25
    assert read(content, decimal="point").parts[2].problem.demand_rate == 1250


@pytest.mark.parametrize(
    ("row", "rate"),
    [
        ("1,250;0,5;1;2", 1.25),
        ("1.250;0.5;1;2", 1.25),
        ("1,250;0.5;1;1,000.5", 1250),
        ("1,250;0.5;1;2", None),
        ("1.250;0,5;1;2", None),
    ],
)
def test_other_cells_settle_a_number_only_when_they_prove_it(read, row, rate):
    table = read(f"{HEADER.replace(',', ';')}\na;{row};1;20;1\n")
    assert [part.problem.demand_rate for part in table.parts] == ([rate] if rate else [])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,,0.25,10,2,0.2,20,1,", "row 3, column demand_rate: is empty"),
        ("b,4,soon,10,2,0.2,20,1,", "row 3, column lead_time: is not a number"),
        ("b,4,0.25,nan,2,0.2,20,1,", "row 3, column horizon: is not a number"),
        ("b,4,0.25,10²,2,0.2,20,1,", "row 3, column horizon: is not a number"),
        ("b,4,0.25,10,2,20%,20,1,", "row 3, column holding_cost: holds a percentage"),
        ("b,4,0.25,10,2,0.2,-20,1,", "row 3, column backorder_cost: must be above 0"),
        ("b,4,0.25,1,2,0.2,20,1,-1.9", "row 3, column disposal_cost: of -1.9 makes the problem unbounded"),
        ("b,0:30,0.25,10,2,0.2,20,1,", "row 3, column demand_rate: is not a number"),
        ("b,4,0.25,10,2,0.2,20,,", "row 3, column initial_price: is empty"),
        ("b,4,0.25,10,¥300,0.2,20,$1,", "row 3: mixes currencies ($, ¥)"),
        ("b,4,10,2,0.2,20,1,0", "row 3: has fewer cells"),
        ("b,4,0,25,10,2,0.2,20,1,", "row 3: has 10 cells"),
        ("Total,4,0.25,10,2,0.2,20,1,", "row 3, column name: 'Total' looks like a sum"),
    ],
)
def test_a_bad_row_is_reported_by_row_and_column(read, row, message):
    table = read(CLEAN.replace("\nM", f"\n{row}\nM"))
    assert table.problems() == EXPECTED
    assert [str(bad)[: len(message)] for bad in table.bad_rows] == [message]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("initial_price", "note"), "required column missing: initial_price"),
        (CLEAN.replace("00417", "00417\0"), "line 2, holds a NUL"),
        (CLEAN.replace(",horizon", ",years"), "required column missing: horizon"),
        (CLEAN.replace("disposal_cost", "disposal_cots"), "near miss of disposal_cost"),
        (CLEAN.replace("disposal_cost", "Disposal cost (EUR per part)"), "near miss of disposal_cost"),
        (CLEAN.replace("disposal_cost", "setup"), "near miss of setup_cost"),
        (CLEAN.replace("disposal_cost", "Horizon"), "horizon occurs twice"),
        (CLEAN.replace("00417", '"00417'), "line 2: a quotation mark"),
        (HEADER, "no parts"),
        ("", "no header row"),
        (bytes(range(256)), "not UTF-8"),
        ("\n<table><tr><td>name</td></tr></table>", "web page"),
        ('<?xml version="1.0"?><Workbook></Workbook>'.encode("utf-16"), "or XML"),
        ("MIME-Version: 1.0\n\n<html>pièce</html>".encode("cp1252"), "web page"),
        (workbook(ROWS)[:900], "damaged"),
        (workbook(ROWS, ROWS), "--sheet"),
        (b"\xd0\xcf\x11\xe0", "save it as"),
        (HEADER + "\na,1,1,1,1,1,1" * (LIMITS.rows + 101), "limit of 250,000 rows"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_names_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_workbook_cells_that_are_not_what_they_show(read):
    def edit(sheet):
        sheet["A2"], sheet["A2"].number_format = 417, "00000"
        sheet.merge_cells("I2:I3")
        sheet.append(["date", 4, datetime.date(2026, 1, 4), 10, 2, 0.2, 20, 1])
        sheet.append(["formula", 4, 0.25, 10, 2, 0.2, 20, 1, "=1+1"])

    table = read(workbook(ROWS, ROWS, edit=edit), sheet="Sheet1")
    assert [(part.name, part.problem.disposal_cost) for part in table.parts] == [("00417", -0.5), ("Müller", -0.5)]
    assert [(bad.row, bad.column) for bad in table.bad_rows] == [(4, "lead_time"), (5, "disposal_cost")]


def test_extensions_in_a_table(read):
    table = read(
        f'{HEADER},discount_rate\na,0:8 2:5,0.25,10,2,0.2,20,1,8%\na,"[[0,8],[2,5]]",0.25,10,2,0.2,20,1,0.08\n'
    )
    problem = Problem(demand_rate=[(0, 8), (2, 5)], discount_rate=0.08)
    assert table.problems() == {"a (row 2)": problem, "a (row 3)": problem}


def test_the_plan_of_the_basic_case():
    plan, times = plan_part(Problem(initial_stock=5)), CLOSED_FORM["basic"]["order_up_to_times"]
    assert (plan["initial_level"], plan["buy_now"], plan["max_level"]) == (24, 19, 4)
    assert plan["step_down_times"] == pytest.approx([10 - sum(times[:k]) for k in (5, 4, 3, 2)])
    assert plan["last_order_time"] == pytest.approx(9.65)
    assert plan_part(Problem())["saving_over_final_order"] == pytest.approx(106.55359 - 77.24662, abs=1e-4)
    assert [plan_part(Problem(horizon=horizon))["last_order_time"] for horizon in (0.34, 0.28)] == [0, None]


def test_the_command_writes_good_rows_and_keeps_text_as_text(tmp_path):
    rows = ["=SUM(A1),4,0.25,10,2,0.2,20,1,@x,-5", "bad,4,0.25,,2,0.2,20,1,,", "007,4,0.25,0.28,2,0.2,20,1,<b>,"]
    (tmp_path / "parts.csv").write_text("\n".join([f"{HEADER},+supplier,kind", *rows]))
    done = finalphase("solve", "--table", "parts.csv", "--out", "plan.csv", cwd=tmp_path, code=1)
    assert "row 3, column horizon" in done.stderr
    assert "unknown columns pass through" in done.stderr
    plan = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [(row["name"], row["initial_level"], row["'+supplier"], row["input_kind"]) for row in plan] == [
        ("'=SUM(A1)", "24", "'@x", "-5"),
        ("007", "", "<b>", ""),
    ]
    assert float(plan[0]["expected_cost"]) == pytest.approx(77.24662261)
    finalphase("solve", "--table", "parts.csv", "--out", "plan.xlsx", cwd=tmp_path, code=1)
    cell = openpyxl.load_workbook(tmp_path / "plan.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text(CLEAN)
    (tmp_path / "link.csv").symlink_to("results.csv")
    for arguments in (("solve", "--out", "link.csv"), ("bench", "--out", ".")):
        assert "never overwritten" in finalphase(*arguments, "--table", "results.csv", cwd=tmp_path, code=2).stderr
    assert (tmp_path / "results.csv").read_text() == CLEAN


def test_the_example_table():
    plan = strict_json(finalphase("solve", "--table", ROOT / "examples" / "made-up-parts.csv", "--json").stdout)
    assert [(row["name"], row["buy_now"]) for row in plan[::4]] == [("basic case", 24), ("00417", 1)]


def reasons(table):
    return [(bad.row, bad.column, bad.reason) for bad in table.bad_rows]


def test_a_cell_shown_as_a_percentage_is_no_amount_of_money(read):
    def edit(sheet):
        sheet["F2"].number_format = sheet["J3"].number_format = "0%"
        sheet["J4"].number_format = '0"%"'

    rows = [[*ROWS[0], "discount_rate"], *([*ROWS[1], rate] for rate in (0, 0.08, 8))]
    table = read(workbook(rows, edit=edit))
    assert reasons(table) == [(2, "holding_cost", "holds a percentage (20%): give the amount itself")]
    assert [part.problem.discount_rate for part in table.parts] == [0.08, 0.08]


def test_a_formula_counts_only_if_it_was_calculated(read):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([ROWS[0], [*ROWS[1][:8], "=E2*20%"], ROWS[1], ROWS[1]]):
            sheet.write_row(number, 0, row)
        sheet.write_formula(2, 2, "=3/12", None, 0.25)
        sheet.write_formula(3, 2, "=1/0", None, "#DIV/0!")
    table = read(buffer.getvalue())
    assert [(part.row, part.problem.lead_time) for part in table.parts] == [(3, 0.25)]
    (_, _, unfinished), (_, _, failed) = reasons(table)
    assert ("been calculated (=E2*20%)" in unfinished, "spreadsheet's error" in failed) == (True, True)


def test_formulas_that_may_be_out_of_date_are_bad_rows(read):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        book.set_calc_mode("manual")
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        sheet.write_formula(1, 2, "=3/12", None, 0.25)
    assert [(bad.row, bad.column) for bad in read(buffer.getvalue()).bad_rows] == [(2, "lead_time")]


def test_currencies_show_in_titles_and_in_a_workbooks_formats(read):
    def edit(sheet):
        sheet["E2"].number_format = sheet["E3"].number_format = sheet["H3"].number_format = '"$"#,##0'
        sheet["H2"].number_format = "[$¥-411]#,##0"

    table = read(workbook(ROWS, edit=edit))
    assert ([bad.row for bad in table.bad_rows], table.problems()) == ([2], {"Müller": EXPECTED["Müller"]})
    assert not read(CLEAN.replace("late_price", "late_price (€)").replace("initial_price", "initial_price $")).parts


def test_a_workbook_may_show_a_currency_by_its_code(read):
    def edit(sheet):
        sheet["E2"].number_format = sheet["E3"].number_format = '#,##0 "EUR"'
        sheet["H2"].number_format = '"CHF" #,##0'
        sheet["H3"].number_format = "#,##0 [$€-407]"

    assert [bad.row for bad in read(workbook(ROWS, edit=edit)).bad_rows] == [2]


def test_a_percentage_by_its_title_is_not_read_as_an_amount(read):
    table = read(f"{HEADER},discount_rate (%)\na,4,1,9,2,1,9,1,8\nb,4,1,9,2,1,9,1,8%\n")
    assert ([bad.row for bad in table.bad_rows], table.parts[0].problem.discount_rate) == ([2], 0.08)
    assert not read(CLEAN.replace("holding_cost", "holding_cost %")).parts


def test_an_empty_optional_cell_takes_its_default(read):
    assert read(CLEAN).notes == ["disposal_cost is empty in row 3, and takes its default, 0"]


def test_a_quoted_comma_among_decimal_points_marks_thousands(read):
    assert read(f'{HEADER}\nvalve,1.5,0.25,8,2.5,0.2,"4,000",1\n').parts[0].problem.backorder_cost == 4000
