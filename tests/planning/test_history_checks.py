"""A doubtful count is read in the one right way, or refused with the rows and the flag that settles it."""

import datetime

import numpy as np
import openpyxl
import pytest
from helpers import finalphase
from histories import DAYS, SALES, SOLD, parts_in

from finalphase.planning import backtest, read_history
from finalphase.planning.history import reading
from finalphase.planning.tables.rows import Limits

HEADER = ["Part", "Date", "Qty"]
MONTHS = [f"{day:%Y-%m}" for day in DAYS]
WIDE = [["name", *MONTHS], *([name, *counts] for name, counts in SOLD.items())]
DOUBLED = {name: [2 * count for count in counts] for name, counts in SOLD.items()}


def daily(start, days):
    return [["pump", start + datetime.timedelta(day), 1] for day in range(days)]


def wide(parts, titles=MONTHS):
    return [["name", *titles], *([name, *counts] for name, counts in parts.items())]


def test_sound_files_get_no_remark(read):
    assert read(HEADER, *SALES).warnings == read(*WIDE).warnings == []
    assert read(HEADER, *daily(datetime.date(2023, 1, 2), 361)).warnings == []


def test_few_random_files_are_refused_or_cut(read):
    generator = np.random.default_rng(0)
    whole = 0
    for sales in generator.integers(30, 200, 30):
        days = np.datetime64("2023-01-01") + generator.integers(0, 731, sales)
        rows = [[f"part {sale % 5}", day, 1] for sale, day in enumerate(days)]
        try:
            whole += read(HEADER, *rows).counts.sum() == sales
        except ValueError as error:
            assert "give --" in str(error)
    assert whole >= 27


@pytest.mark.parametrize(
    ("stray", "flag", "keyword", "period"),
    [
        ("2042-05-14", "--to", "last", "2024-12"),
        ("2025-12-14", "--to", "last", "2024-12"),
        ("2025-04-14", "--to", "last", "2024-12"),
        ("1900-01-01", "--from", "first", "2023-01"),
    ],
)
def test_a_stray_date_is_refused(read, stray, flag, keyword, period):
    rows = [HEADER, *SALES, ["seal", stray, 1]]
    with pytest.raises(ValueError, match=f"row 50: {stray} lies .* {flag} {period}$"):
        read(*rows)
    assert parts_in(read(*rows, **{keyword: period})) == SOLD
    assert read(*rows, **{keyword: stray[:7]}).counts.sum() == 109


def test_a_stray_title_is_refused_too(read):
    with pytest.raises(ValueError, match=r"2042-12 lies .* --to 2024-11"):
        read(*wide(SOLD, [*MONTHS[:-1], "2042-12"]))


def test_a_stray_date_that_passes_the_limit_is_in_the_error(read):
    with pytest.raises(ValueError, match=r"from 1900-01-01 to .* limit of 5,000"):
        read(HEADER, *SALES, ["seal", "1900-01-01", 1], period_length="week")


@pytest.mark.parametrize("lost", [[7], [7, 8, 15], range(8, 14)])
def test_periods_in_which_no_part_sold_are_asked_about(read, lost):
    sold = {name: [0 if month in lost else count for month, count in enumerate(SOLD[name])] for name in SOLD}
    for rows in (wide(sold), [HEADER, *(sale for sale in SALES if DAYS.index(sale[1]) not in lost)]):
        with pytest.raises(ValueError, match=r"no part has any demand in 2023-0[89].* --from .* --empty zero"):
            read(*rows)
        assert parts_in(read(*rows, empty="zero")) == sold
        assert parts_in(read(*rows, first="2024-05")) == {name: counts[16:] for name, counts in SOLD.items()}


def test_what_chance_or_weekends_leave_empty_is_no_doubt(read):
    assert read(*wide({"pump": [0, 0, 1] * 8, "seal": [0, 0, 0, 2] * 6})).warnings == []
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(day) for day in range(40)]
    assert read(*wide({name: [int(day.weekday() < 5) for day in days] for name in "ab"}, days)).counts.sum() == 60


def test_periods_that_are_missing_may_mean_no_demand(read):
    rows = [["month", "pump"], *([month, 2] for month in MONTHS[:3] + MONTHS[5:])]
    with pytest.raises(ValueError, match="--empty zero"):
        read(*rows)
    assert parts_in(read(*rows, empty="zero")) == {"pump": [2, 2, 2, 0, 0, *[2] * 19]}
    assert np.isnan(read(*rows, empty="unknown").counts).sum() == 2


def test_a_quarter_that_lacks_a_month_is_unknown(read):
    rows = [["month", "pump"], *([month, place % 2] for place, month in enumerate(MONTHS[:9]) if place != 3)]
    np.testing.assert_equal(read(*rows, period_length="quarter").counts, [[1, np.nan, 1]])


@pytest.mark.parametrize("days", [367, 385, 390])
def test_an_incomplete_last_month_is_left_out(read, days):
    rows = [HEADER, *daily(datetime.date(2023, 1, 1), days)]
    history = read(*rows)
    assert (history.counts.sum(), history.warnings[0][-7:]) == (365, "2024-01")
    assert read(*rows, last="2024-01").counts.sum() == days


def test_other_incomplete_ends_are_left_out(read):
    assert read(HEADER, *daily(datetime.date(2023, 1, 25), 341)).counts.sum() == 334
    assert parts_in(read(HEADER, *daily(datetime.date(2024, 1, 3), 31), period=1 / 52)) == {"pump": [7, 7, 7]}
    assert read(*(row[:-2] for row in WIDE), period_length="quarter").counts[0].tolist() == [6] * 7
    twice_a_month = [["pump", f"{month}-{day}", 1] for month in MONTHS for day in (10, 20)]
    assert parts_in(read(HEADER, *twice_a_month)) == {"pump": [2] * 24}
    assert parts_in(read(HEADER, *twice_a_month[:-1])) == {"pump": [2] * 23}
    with pytest.raises(ValueError, match="cover no whole period"):
        read(HEADER, *daily(datetime.date(2024, 1, 1), 12))


def test_periods_that_are_still_to_come_are_left_out(read):
    blank = {name: [*counts, "", "", ""] for name, counts in SOLD.items()}
    assert parts_in(read(*wide(blank, [*MONTHS, "2025-01", "2025-02", "2025-03"]))) == SOLD
    around_now = np.datetime64(datetime.date.today(), "M") + np.arange(-3, 3)
    assert parts_in(read(*wide({"pump": [2, 0, 3, 1, 0, 5]}, around_now))) == {"pump": [2, 0, 3]}
    orders = [["pump", f"{month}-15", 2] for month in around_now]
    with pytest.raises(ValueError, match=f"6, 7: that period is not over yet.* --to {around_now[2]}"):
        read(HEADER, *orders)
    assert parts_in(read(HEADER, *orders, last=str(around_now[2]))) == {"pump": [2, 2, 2]}


@pytest.mark.parametrize("last", [[0, 0, 0], [0], [1, 0, 0], [60]])
def test_last_periods_with_little_demand_are_asked_about(read, last):
    sold = {"pump": [100, 104, 98] * 8, "seal": [90, 93] * 12}
    titles = [*MONTHS, "2025-01", "2025-02", "2025-03"][: 24 + len(last)]
    rows = wide({name: counts + last for name, counts in sold.items()}, titles)
    with pytest.raises(ValueError, match=r"from 2025-01 on.* --to 2024-12"):
        read(*rows)
    assert parts_in(read(*rows, last="2024-12")) == sold
    assert read(*rows, last=titles[-1]).counts[0, 24:].tolist() == last


def test_a_last_period_in_which_few_parts_sold_is_asked_about_despite_one_large_sale(read):
    with pytest.raises(ValueError, match="--to 2024-11"):
        read(*wide({f"part {number}": [*[number] * 23, 30 * (number == 3)] for number in range(3, 8)}))


@pytest.mark.parametrize(
    ("title", "usual", "other"),
    [
        ("Type", "Invoice", "Refund"),
        ("Order status", "", "X"),
        ("Movement type", 601, 602),
        ("Doc", "Sale", "Void"),
        ("Doc", "Rechnung", "Gutschrift"),
        ("Doc", "Sales", "Returns"),
        ("orderstatus", "A", "B"),
        ("Category", "A", "B"),
        ("Cancelled", "no", "yes"),
        ("Unit of measure", "EA", "BOX"),
    ],
)
def test_a_type_or_a_status_needs_an_answer(read, title, usual, other):
    rows = [[*HEADER, title], *([*sale, kind] for sale in SALES for kind in (usual, other))]
    with pytest.raises(ValueError, match=f"'{title}' has several values \\('{usual}', '{other}'\\).* --keep"):
        read(*rows)
    assert parts_in(read(*rows, keep=f"{title.lower()}={usual}")) == SOLD
    for every_line in ("all", f"{title}=all", [f"{title}={usual}", f"4={other}"]):
        assert parts_in(read(*rows, keep=every_line)) == DOUBLED
    assert parts_in(read(*rows[::2], ["Total", "", 108, ""])) == SOLD  # one value is no question


def test_each_such_column_needs_its_own_answer_in_any_layout(read):
    rows = [[*HEADER, "Type", "Status"], *([*sale, "Sale", status] for sale in SALES for status in "AB")]
    with pytest.raises(ValueError, match="'Status' has several"):
        read(*rows, keep="Type=Sale")
    with pytest.raises(ValueError, match="asks for 'c', but 'Status' holds A, B"):
        read(*rows, keep="Status=C")
    rows = [["Type", *WIDE[0]], *([kind, *row] for row in WIDE[1:] for kind in ("Actual", "Forecast"))]
    with pytest.raises(ValueError, match="'Type' has several"):
        read(*rows)
    assert parts_in(read(*rows, keep="Type=Actual")) == SOLD


def test_the_command_asks_and_takes_the_answers(read, tmp_path):
    with pytest.raises(ValueError) as error:
        read([*HEADER, "Type"], *([*sale, kind] for sale in SALES for kind in "ABC"))
    command = ["backtest", tmp_path / "history.csv", "--period", "1/12", "--jobs", 1]
    assert str(error.value) in finalphase(*command, cwd=tmp_path, code=2).stderr
    done = finalphase(*command, "--keep", "Type=A", "--keep", "Type=B", "--to", "2023-04", cwd=tmp_path)
    assert "--keep leaves out 48 of 144 rows" in done.stderr


def test_equal_lines_are_separate_sales_unless_their_number_repeats(read):
    assert parts_in(read(HEADER, *SALES, *SALES)) == DOUBLED
    by_customer = [[*sale, 100 + number % 5] for number, sale in enumerate(SALES)]
    assert parts_in(read([*HEADER, "Customer"], *by_customer, *by_customer)) == DOUBLED
    numbered = [[*sale, f"INV-{number}"] for number, sale in enumerate(SALES * 2)]
    assert parts_in(read([*HEADER, "Invoice"], *numbered)) == DOUBLED
    assert parts_in(read([*HEADER, "Invoice"], *numbered[:48], *numbered[24:48])) == SOLD


def test_repeats_within_an_invoice_of_several_lines_are_asked_about(read):
    invoices = [[*sale, number // 2] for number, sale in enumerate(SALES)]
    assert parts_in(read([*HEADER, "Invoice"], *invoices)) == SOLD
    with pytest.raises(ValueError, match=r"rows 50, 51, .*exported twice.* --keep all"):
        read([*HEADER, "Invoice"], *invoices, *invoices)
    assert parts_in(read([*HEADER, "Invoice"], *invoices, *invoices, keep="all")) == DOUBLED


RUNNING = {name: np.cumsum(counts).tolist() for name, counts in SOLD.items()}
YEAR_TO_DATE = {name: np.cumsum(counts[:12]).tolist() * 2 for name, counts in SOLD.items()}
FISCAL = {name: [*counts[9:], *counts[:9]] for name, counts in YEAR_TO_DATE.items()}
GROUPS = {"Wet": DOUBLED["pump"], "Dry": [5, 2] * 12, **SOLD}
KIT = {**SOLD, "kit": np.add(*SOLD.values()).tolist()}


@pytest.mark.parametrize(
    ("rows", "cause", "as_it_stands"),
    [
        (wide(RUNNING), "running totals", RUNNING),
        (wide(YEAR_TO_DATE), "running totals", YEAR_TO_DATE),
        (wide(FISCAL), "running totals", FISCAL),
        ([HEADER, *([{"pump": "00417", "seal": "417"}[p], *sale] for p, *sale in SALES)], "'00417' and '417'", None),
        ([["In thousands"], *WIDE], "'In thousands' stands above", SOLD),
        ([*wide(GROUPS), ["Grand Total", *KIT["kit"]]], "'Grand Total' is not the sum", GROUPS),
        (wide(KIT), "'kit' adds up other parts", KIT),
        ([HEADER, *SALES, ["pump", DAYS[0], -3]], "row 50: more is returned", {**SOLD, "pump": [0, *SOLD["pump"][1:]]}),
        ([*WIDE, ["fan", 1, 2]], "row 4: it has fewer cells", {**SOLD, "fan": [1, 2, *[0] * 22]}),
        ([HEADER, *SALES, ["", DAYS[3], 1]], "row 50: no part is named", SOLD),
    ],
)
def test_what_may_be_right_as_it_stands_is_asked_about(read, rows, cause, as_it_stands):
    with pytest.raises(ValueError, match=f"{cause}.* --keep all"):
        read(*rows)
    assert read(*rows, keep="all").counts.tolist() == list((as_it_stands or SOLD).values())


def test_the_parts_table_settles_totals_and_twins(read):
    assert parts_in(read(*wide(KIT), names=["Kit"])) == KIT
    assert parts_in(read(*wide(KIT), names=["pump"])) == SOLD
    twins = {"00417": SOLD["pump"], "417": SOLD["seal"]}
    assert parts_in(read(*wide(twins), names=twins)) == twins


def test_a_name_that_a_spreadsheet_rounded_is_a_bad_row(read):
    history = read(HEADER, *SALES, ["7.31204E+12", DAYS[0], 1])
    assert (history.names, history.left_out, history.bad_rows[0].row) == (list(SOLD), ["7.31204E+12"], 50)


def test_a_line_with_an_empty_quantity_is_asked_about(read):
    rows = [HEADER, *SALES, ["pump", DAYS[4], ""]]
    with pytest.raises(ValueError, match=r"row 50: the quantity is empty.* --empty zero"):
        read(*rows)
    assert parts_in(read(*rows, empty="zero")) == SOLD
    assert np.isnan(read(*rows, empty="unknown").counts[0, 4])


def test_a_ledger_is_refused_and_returns_are_netted(read):
    issues = [[name, day, -count] for name, day, count in SALES]
    with pytest.raises(ValueError, match=r"most of its quantities are negative \(rows 2, 3"):
        read(HEADER, *issues, ["pump", DAYS[0], 500], ["seal", DAYS[0], 500])
    assert read(HEADER, *SALES, ["pump", DAYS[2], -1]).counts[0, :3].tolist() == [1, 2, 2]


def test_what_is_not_read_is_named(read, tmp_path):
    assert read(["Sales"], *WIDE).warnings == ["texts above the table are not read: 'Sales'"]
    rows = [["month", *SOLD], ["Opening", 7, 9], *zip(MONTHS, *SOLD.values(), strict=True)]
    assert read(*rows).warnings == ["rows that are no periods are not read: 2"]
    history = read(["", *["Actual"] * 21, *["Forecast"] * 3], *WIDE)
    assert (history.counts.shape, "not read: Forecast 2024-10" in history.warnings[-1]) == ((2, 21), True)
    book = openpyxl.Workbook()
    book.create_sheet("Notes").append(["ask the depot"])
    sheet = book.create_sheet("Sales")
    for row in WIDE:
        sheet.append(row)
    book.save(tmp_path / "sales.xlsx")
    assert read_history(tmp_path / "sales.xlsx").warnings == ["read the sheet 'Sales', and not Notes"]


def test_parts_with_a_row_for_each_store_are_not_taken_for_sales(read):
    rows = ([name, store, 1, 0, 2] for name in SOLD for store in ("north", "south"))
    with pytest.raises(ValueError, match="'pump' is on several rows: add them up"):
        read(["item", "store", "d_1", "d_2", "d_3"], *rows, names=SOLD)


def test_names_that_are_dates_need_the_layout(read):
    rows = [["name", 1, 2], *zip(MONTHS, *SOLD.values(), strict=True)]
    with pytest.raises(ValueError, match="--layout periods-in-rows"):
        read(*rows)
    assert parts_in(read(*rows, layout="periods-in-rows")) == {"1": SOLD["pump"], "2": SOLD["seal"]}


def test_dates_that_a_spreadsheet_changed_are_refused(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    for name, day, count in SALES:
        swapped = datetime.date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"
        book.active.append([name, swapped, count])
    book.save(tmp_path / "sales.xlsx")
    with pytest.raises(ValueError, match="swapped day and month"):
        read_history(tmp_path / "sales.xlsx")
    with pytest.raises(ValueError, match=r"'2023\.1' may be January or October"):
        read(HEADER, *([name, float(f"{day:%Y.%m}"), count] for name, day, count in SALES))


def test_a_period_must_fit_the_dates_unless_their_length_is_stated(read):
    with pytest.raises(ValueError, match=r"one month long, and --period 0\.01923 .* --period-length"):
        read(*WIDE, period=1 / 52)
    with pytest.raises(ValueError, match="one month long"):
        backtest(read(*WIDE), 1 / 52)
    assert parts_in(read(*WIDE, period=0.08)) == parts_in(read(*WIDE, period=1 / 6, period_length="month")) == SOLD


@pytest.mark.parametrize(
    "titles",
    [
        "latest|last -1|last -2|last -3",
        "t-1|t-2|t-3|t-4",
        "M0|M-1|M-2|M-3",
        "1 month ago|2 months ago|3 months ago|4 months ago",
        "lag_0|lag_1|lag_2|lag_3",
        "4|3|2|1",
        "Apr|Mar|Feb|Jan",
    ],
)
def test_titles_that_count_backwards_are_refused_until_flags_give_the_direction(read, titles):
    newest, *_, oldest = titles.split("|")
    rows = wide({"pump": [9, 8, 7, 0]}, titles.split("|"))
    with pytest.raises(ValueError, match="oldest title as --from"):
        read(*rows)
    assert parts_in(read(*rows, first=oldest, last=newest)) == {"pump": [0, 7, 8, 9]}


def test_times_with_no_year_are_asked_about(read):
    months = [["Part", "Month", "Qty"], *([name, day.month, count] for name, day, count in SALES[:24])]
    with pytest.raises(ValueError, match=r"have no year.* --date-column"):
        read(*months)
    assert parts_in(read(*months, date_column="Month")) == {name: counts[:12] for name, counts in SOLD.items()}
    with pytest.raises(ValueError, match="four digits"):
        read(HEADER, *([name, f"{day:%d-%b}", count] for name, day, count in SALES))


def test_a_row_of_data_is_no_header(read):
    with pytest.raises(ValueError, match="holds the date '2023-01-03': put a header row"):
        read(*SALES)


def test_the_limits_of_a_history(read, monkeypatch):
    history = read(HEADER, *SALES, ["seal", DAYS[0], 1_000_001])
    assert (history.names, history.left_out, history.bad_rows[0].row) == (["pump"], ["seal"], 50)
    with pytest.raises(ValueError, match="'seal' has a count past the limit of 1,000,000"):
        read(HEADER, *SALES, ["seal", DAYS[0], 1_000_000])
    monkeypatch.setattr(reading, "LIMITS", Limits(rows=40, megabytes=100))
    with pytest.raises(ValueError, match="past the limit of 40 rows"):
        read(HEADER, *SALES)


def test_the_flags_that_stray_dates_ask_for_leave_only_whole_months(read):
    strays = [["pump", day, 1] for day in ("2004-10-05", "2014-01-05", "2026-02-11")]
    rows = [HEADER, *daily(datetime.date(2023, 1, 25), 344), *strays]
    with pytest.raises(ValueError, match=r"rows 346, 347: .* row 348: .* --from 2023-02 --to 2023-12$"):
        read(*rows)
    assert read(*rows, first="2023-02", last="2023-12").counts.sum() == 334


def test_many_stray_lines_are_asked_about_too(read):
    for late in ("2026-10-25", "2142-10-25"):
        with pytest.raises(ValueError, match="--to 2024-12"):
            read(HEADER, *SALES, *[["seal", late, 1]] * 20)
    with pytest.raises(ValueError, match="--from 2024-01-01"):
        read(HEADER, *daily(datetime.date(2024, 1, 1), 60), *[["pump", "2023-02-03", 1]] * 15, period=1 / 365)
    with pytest.raises(ValueError, match="row 50: 2014-05-10 lies"):
        read(HEADER, *SALES, ["seal", "2014-05-10", ""], empty="zero")


def test_a_day_as_an_end_leaves_out_the_month_that_it_cuts(read):
    rows = [HEADER, *daily(datetime.date(2023, 1, 1), 365)]
    assert parts_in(read(*rows, first="2023-01-28", last="2023-04-03")) == {"pump": [28, 31]}
    assert parts_in(read(*rows, first="2023-01-02", last="2023-03-31")) == {"pump": [31, 28, 31]}


def test_a_trickle_of_open_orders_after_the_sales_is_asked_about(read):
    rows = [HEADER, *daily(datetime.date(2023, 1, 1), 365), *(["pump", f"{month}-28", 1] for month in MONTHS[12:18])]
    with pytest.raises(ValueError, match=r"from 2024-01 on.* --to 2023-12, and otherwise --to 2024-06"):
        read(*rows)


@pytest.mark.parametrize(("year", "nothing"), [(2025, ""), (datetime.date.today().year + 1, 0)])
def test_a_long_table_may_list_months_that_are_still_to_come(read, year, nothing):
    months = np.datetime64("2023-01") + np.arange(12 * (year - 2022))
    filled = 24 if nothing == "" else np.count_nonzero(months < np.datetime64(datetime.date.today(), "M"))
    rows = [["pump", month, 3 if place < filled else nothing] for place, month in enumerate(months)]
    assert parts_in(read(HEADER, *rows)) == {"pump": [3] * filled}


def test_empty_unknown_takes_out_lost_months_and_not_those_in_which_one_part_did_not_sell(read):
    sales = [sale for sale in SALES if sale[1] not in DAYS[8:14] and sale[:2] != ("pump", DAYS[0])]
    expected = np.array([[0, *SOLD["pump"][1:]], SOLD["seal"]], float)
    expected[:, 8:14] = np.nan
    for rows in ([HEADER, *sorted(sales)], wide(dict(zip(SOLD, np.nan_to_num(expected), strict=True)))):
        np.testing.assert_equal(read(*rows, empty="unknown").counts, expected)


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Transaction ID", [f"T{number}" for number in range(48)]),
        ("Transaction amount", [12.5, 8.25, 3.1]),
        ("Invoice", [f"2024-{number + 1:04}" for number in range(48)]),
        ("Payment", ["Credit card", "Cash", "Bank transfer"]),
        ("Sold to", ["C1", "C2", "C3"]),
        ("Category", ["Pumps", "Seals"]),
    ],
)
def test_the_usual_columns_of_an_export_raise_no_question(read, title, values):
    rows = ([*sale, values[number % len(values)]] for number, sale in enumerate(SALES))
    assert parts_in(read([*HEADER, title], *rows)) == SOLD


def test_a_remark_may_tell_of_a_cancelled_line(read):
    rows = ([*sale, f"call no. {number}" if number else "cancelled"] for number, sale in enumerate(SALES))
    with pytest.raises(ValueError, match="--keep 'Remark=all'"):
        read([*HEADER, "Remark"], *rows)


def test_the_question_of_a_type_is_not_hidden_by_the_fault_that_it_causes(read):
    rows = ([month, kind, 4] for month in MONTHS for kind in ("Actual", "Budget"))
    with pytest.raises(ValueError, match="--keep 'type=VALUE'"):
        read(["month", "type", "pump"], *rows, names=["pump"])


def test_an_invoice_and_a_line_number_tell_repeats_together(read):
    lines = [[*sale, f"INV-{number // 2}", number % 2 + 1] for number, sale in enumerate(SALES)]
    again = [[name.upper(), *rest] for name, *rest in lines[24:]]
    assert parts_in(read([*HEADER, "Invoice", "Line no"], *lines, *again)) == SOLD
    joined = [[*sale, f"{1000 + number // 2}.{number % 2 + 1}"] for number, sale in enumerate(SALES)]
    assert parts_in(read([*HEADER, "Line"], *joined, *joined)) == SOLD
    customers = [[*sale, f"C{number}"] for number, sale in enumerate(SALES)]
    assert read([*HEADER, "Customer"], *customers, customers[0]).counts[0, 0] == 2


def test_one_encoding_serves_two_files_of_which_one_is_utf8(tmp_path):
    costs = "name,lead_time,horizon,initial_price,late_price,holding_cost,backorder_cost\npièce,0.1,0.2,1,2,1,9\n"
    (tmp_path / "costs.csv").write_text(costs, encoding="utf-8")
    (tmp_path / "sales.csv").write_text("name,2024-01,2024-02\npièce,1,2\n", encoding="utf-16")
    files = ["--table", "costs.csv", "--history", "sales.csv", "--encoding", "utf-16"]
    assert "pièce" in finalphase("solve", *files, "--period", "1/12", "--jobs", 1, cwd=tmp_path).stdout
