"""Reading recorded demand as people keep it: its layouts, headers and dates."""

import datetime
from itertools import accumulate

import numpy as np
import openpyxl
import pytest
from helpers import DATA, finalphase, strict_json
from histories import DAYS, MONTHS, PARTS, SALES, SOLD, WIDE, parts_in

from finalphase.planning import read_history

MONTH_NAMES = [f"{day:%b}" for day in DAYS]


@pytest.mark.parametrize(
    "titles",
    [
        "2023-11|2023-12|2024-01", "Nov 2023|Dec 2023|Jan 2024", "Nov-99|Dec-99|Jan-00", "11/2023|12/2023|1/2024",
        "01.11.2023|01.12.2023|01.01.2024", "11/30/2023|12/31/2023|1/31/2024", "202311|202312|202401",
        "2023M11|2023M12|2024M01", "November|December|January", "Okt 2023|Nov 2023|Dez 2023", "2023 Q3|2023Q4|Q1 2024",
        "2023-W51|2023-W52|2024-W01", "2023-12-25 00:00:00|2024-01-01 00:00:00|2024-01-08 00:00:00", "1|2|3",
        "45231|45261|45292", "2021|2022|2023", "M-3|M-2|M-1", "period 1|period 2|period 3", "202351|202352|202401",
        "2023年11月|2023年12月|2024年1月", "1/1/24|1/2/24|1/3/24", "1st Nov 2023|1st Dec 2023|1st Jan 2024",
        "FY23 P11|FY23 P12|FY24 P01", "Qty 11/2023|Qty 12/2023|Qty 01/2024", "wrz 2024|paź 2024|lis 2024",
        "3Q23|4Q23|1Q24", "янв. 24|февр. 24|март 24",
    ],
)  # fmt: skip
def test_periods_in_any_usual_spelling(read, titles):
    history = read(["Part", "description", *titles.split("|"), "Total"], ["007", "a valve", 3, "", 0, 3])
    assert (history.names, history.bad_rows) == (["007"], [])
    np.testing.assert_equal(history.counts, [[3, np.nan, 0]])
    assert history.warnings == ["these columns are not read: description, Total"]


@pytest.mark.parametrize(
    "titles",
    [
        "alpha|beta|gamma|delta|epsilon|zeta",
        "Jan 08|Jan 15|Jan 22|Jan 29|Feb 05|Feb 12",  # weeks, which as years would be shuffled
        "FY23 P11|FY23 P12|FY23 P13|FY24 P01|FY24 P02|FY24 P03",
        "Xaq 2024|Feb 2024|Zuv 2024|Apr 2024|Wyq 2024|Qoz 2024",
        "P11|P12|P1|P2|P3|P4",
        "2010-11|2011-12|2012-13|2013-14|2014-15|2015-16",
        "J|F|M|A|M|J",
    ],
)
def test_titles_that_are_no_known_dates_are_read_between_the_flags(read, titles):
    first, *_, last = titles = titles.split("|")
    rows = [["name", "price", *titles], *([name, 12, *counts] for name, counts in PARTS.items())]
    with pytest.raises(ValueError, match="--from"):
        read(*rows)
    assert parts_in(read(*rows, first=first, last=last)) == PARTS


def test_dates_give_the_order_and_show_a_missing_period(read, tmp_path):
    np.testing.assert_equal(read(["name", "2024-04", "2024-02", "2024-01"], ["a", 4, 0, 1]).counts, [[1, 0, np.nan, 4]])
    book = openpyxl.Workbook()
    for row in (["Sales 2024"], [None, datetime.datetime(2024, 2, 1), "2024-01"], [417, 2, 1.0]):
        book.active.append(row)
    book.save(tmp_path / "history.xlsx")
    assert parts_in(read_history(tmp_path / "history.xlsx")) == {"417": [1, 2]}


@pytest.mark.parametrize(
    "spelling",
    [
        "%m/%d/%Y 3:15:00 PM", "%m/%d/%y 3:15 am", "%d.%m.%Y 23:59", "%d/%m/%y", "%y-%m-%d", "%d-%b-%y", "%d%b%Y",
        "%Y-%m-%dT23:59:59.123-05:00", "%a, %d %b %Y 10:00:00 GMT", "%a %b %d 10:00:00 CET %Y", "%A, %B %d, %Y",
        "%Y年%m月%d日 10:00", "%Y%m%d", "%Y%m", "%m.%Y", "%b-%y", "FY%y P%m",
    ],
)  # fmt: skip
def test_the_dates_of_sales_in_any_usual_spelling(read, spelling):
    history = read(["Part", "Date", "Qty"], *([name, day.strftime(spelling), count] for name, day, count in SALES))
    assert (parts_in(history), history.warnings) == (SOLD, [])


def test_dates_that_mix_the_orders_are_refused(read):
    with pytest.raises(ValueError, match="mix the orders"):
        read(["Part", "Date", "Qty"], ["pump", "13/01/2024 9:00", 1], ["pump", "02/14/2024 9:00", 1])


US_WEEKS = [f"{year}-W{week:02}" for year in (2022, 2023) for week in range(1, 54)]
# The ends of fiscal months of 4, 5 and 4 weeks. April 2023 has two of them.
FISCAL_MONTHS = [datetime.date(2023, 1, 28) + datetime.timedelta(weeks=n) for n in accumulate([0, *[4, 5, 4] * 4])]


@pytest.mark.parametrize(("titles", "length"), [(US_WEEKS, "one week"), (FISCAL_MONTHS, "one month")])
def test_business_calendars_in_every_layout(read, titles, length):
    counts = [1 + place % 5 for place in range(len(titles))]
    by_period = list(zip(titles, counts, strict=True))
    for rows in (
        [["name", *titles], ["pump", *counts]],
        [["date", "pump"], *by_period],
        [["part", "date", "qty"], *(["pump", *line] for line in reversed(by_period))],
    ):
        history = read(*rows)
        assert (parts_in(history), str(history.length)) == ({"pump": counts}, length)


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        (["Part", *(day.year for day in DAYS)], ["", *MONTH_NAMES]),
        (["Part", *(day.year for day in DAYS)], ["", *(day.month for day in DAYS)]),
        (["", 2023, *[""] * 11, 2024], ["Part", *MONTH_NAMES]),
    ],
)
def test_a_header_of_two_rows(read, upper, lower):
    history = read(upper, lower, *([name, *counts] for name, counts in SOLD.items()))
    assert (parts_in(history), history.warnings) == (SOLD, [])


def test_a_unit_below_the_periods_is_asked_about(read):
    with pytest.raises(ValueError, match="row 2: no part is named"):
        read(WIDE[0], ["", *["dozens"] * 6], *WIDE[1:])


def test_months_of_fiscal_years_need_their_ends(read):
    rows = [["", 2023, *[""] * 11, 2024], ["Part", *MONTH_NAMES[3:], *MONTH_NAMES[:3]], ["pump", *SOLD["pump"]]]
    with pytest.raises(ValueError, match="--from"):
        read(*rows)
    assert parts_in(read(*rows, first="Apr", last="Mar")) == {"pump": SOLD["pump"]}


def test_descriptions_below_the_names_are_no_names(read):
    lines = zip(MONTHS, *PARTS.values(), strict=True)
    assert parts_in(read(["Month", *PARTS], ["", "Drain pump", "Seal kit"], *lines)) == PARTS


def test_a_shifted_row_of_periods_is_refused(read):
    with pytest.raises(ValueError, match="row 3: has 4 cells"):
        read(["Month", *PARTS], ["2024-01", 1, 2], ["2024-02", 1, 200, 3], ["2024-03", 0, 1])


def test_the_first_days_of_months_are_no_years(read):
    assert str(read(["name", "01/01/23", "02/01/23", "03/01/23"], ["pump", 1, 2, 3]).length) == "one month"


def test_dates_in_an_unknown_spelling_are_no_periods_of_their_own(read):
    lines = ([name, f"{day:%d%m%Y}", count] for name, day, count in SALES)
    with pytest.raises(ValueError, match="such as '03012023', have no known spelling"):
        read(["Part", "Date", "Qty"], *lines, date_column="Date")


@pytest.mark.parametrize("last", ["2023", "2023Q4", "2023-12"])
def test_the_last_period_is_the_end_of_what_the_flag_names(read, last):
    first_year = {name: counts[:12] for name, counts in SOLD.items()}
    assert parts_in(read(["Part", "Date", "Qty"], *SALES, last=last)) == first_year
    wide = ([name, *counts] for name, counts in SOLD.items())
    assert parts_in(read(["Part", *(f"{day:%Y-%m}" for day in DAYS)], *wide, last=last)) == first_year


def test_an_undated_sale_is_no_total_for_its_customers_name(read):
    lines = ([*sale, "Acme"] for sale in SALES)
    history = read(["Part", "Date", "Qty", "Customer"], ["---"] * 4, *lines, ["seal", "", 2, "Total Energies"])
    assert [str(bad) for bad in history.bad_rows] == ["row 51, column Date: is empty"]


def test_two_header_rows_put_years_in_order_and_tell_quantities_from_values(read):
    newest_year_first = ([name, *counts[12:], *(2 * count for count in counts[:12])] for name, counts in SOLD.items())
    history = read(["", 2024, *[""] * 11, 2023], ["Part", *MONTH_NAMES], *newest_year_first)
    assert history.counts[0, 11:13].tolist() == [6, 1]
    upper = ["", *(cell for month in MONTHS for cell in (month, ""))]
    rows = [[name, *(cell for count in counts for cell in (count, 10 * count))] for name, counts in PARTS.items()]
    assert parts_in(read(upper, ["Part", *["Qty", "Value"] * 6], *rows)) == PARTS
    assert parts_in(read(upper, ["Part", *["Sold", "Qty returned"] * 6], *rows)) == PARTS
    with pytest.raises(ValueError, match="do not show the periods"):
        read(["Part", *["Qty", "Lost"] * 6], *rows)


def test_subtotals_and_repeated_headers_among_sales_are_passed_over(read):
    header = ["Part", "Date", "Qty"]
    pump, seal = ([sale for sale in SALES if sale[0] == name] for name in SOLD)
    history = read(header, *pump, ["pump Total", "", 48], header, *seal, ["seal", "Total", 60], ["", "", 108])
    assert parts_in(history) == SOLD
    assert history.warnings[0].endswith("are not read: 26, 52, 53")
    undated = read(header, *pump, *seal, ["seal", "", 2])
    assert (undated.names, str(undated.bad_rows[0])) == (["pump"], "row 50, column Date: is empty")


def test_an_old_workbook():
    history = read_history(DATA / "history.xls")
    assert parts_in(history) == {"00417": [3, 0, 1], "pump": [0, 2, 0]}
    assert "3 periods of one month, from 2024-01 to 2024-03" in history.understood


def test_facts_and_totals_are_no_periods_and_no_parts(read):
    header = ["Plant", "No.", "Item", "Set", "Price 2024", *MONTHS[:3], "Q1", *MONTHS[3:], "Yhteensä", "Stock"]
    table = {**PARTS, "Summe": np.sum(list(PARTS.values()), axis=0).tolist()}
    rows = [
        ["A", place + 1, name, 2, 100 / 3, *counts[:3], sum(counts[:3]), *counts[3:], sum(counts), 9]
        for place, (name, counts) in enumerate(table.items())
    ]
    history = read(["Report", "2024"], header, *rows)
    assert (parts_in(history), history.warnings[-1]) == (PARTS, "totals and footnotes are not read: Summe")
    assert parts_in(read(*WIDE, ["Source: the ledger"])) == PARTS


def test_the_tables_names_show_the_name_column(read):
    rows = [["name", "drawing", *MONTHS], *([f"the {name}", name, *counts] for name, counts in PARTS.items())]
    assert parts_in(read(*rows, names=["Seal"])) == PARTS == parts_in(read(*rows, name_column="2"))


def test_periods_in_rows(read):
    lines = [[month, *counts] for month, *counts in zip(MONTHS, *PARTS.values(), strict=True)]
    assert parts_in(read(["month", *PARTS], *lines[::-1], ["Total", 4, 8])) == PARTS
    assert parts_in(read(["month", *PARTS], *lines[:3], ["Total", 1, 4], *lines[3:], ["Total", 3, 4])) == PARTS
    two_years = zip(MONTH_NAMES, *SOLD.values(), strict=True)
    assert parts_in(read(["month", *SOLD], *two_years, names=SOLD, first="Jan", last="Dec")) == SOLD
    assert read(["", 1001, 1002], *lines).names == ["1001", "1002"]
    by_year = [[2024, number + 1, *line[1:]] for number, line in enumerate(lines)]
    assert parts_in(read(["Year", "Month", *PARTS], *by_year)) == PARTS


def test_a_long_table_of_sales_is_added_up_by_period(read):
    lines = [
        [1000 + day, f"{day:02}.{month + 1:02}.2024", name, 1, 9.5]
        for name, counts in PARTS.items()
        for month, count in enumerate(counts)
        for day in range(11, 11 + 4 * count, 4)
    ]
    header = ["Order", "Posting date", "Material", "Qty", "Price"]
    history = read(header, *lines, [1, "13.04.2024", "pump", 3, 1], [2, "14.04.2024", "pump", -3, 1], ["", "", "", 12])
    assert parts_in(history) == PARTS
    assert history.understood == (
        "a long table; 2 parts, named in 'Material', dates in 'Posting date', quantities in 'Qty'; 6 periods of one "
        "month, from 2024-01 to 2024-06; a period with no line is 0"
    )
    assert parts_in(read(header, *lines, period=1 / 4)) == {"pump": [1, 3], "seal": [4, 4]}
    assert parts_in(read(header, *lines, first="2024-05", last="2024-07")) == {"pump": [0, 1, 0], "seal": [4, 0, 0]}
    faulty = read(header, *lines, [3, "31.02.2024", "seal", 1, 1])
    assert (faulty.names, faulty.left_out, faulty.bad_rows[0].column) == (["pump"], ["seal"], "Posting date")


def test_a_panel_that_lists_its_zeros_leaves_other_periods_unknown(read):
    lines = [[name, f"{month}-01", count] for name in PARTS for month, count in zip(MONTHS, PARTS[name], strict=True)]
    np.testing.assert_equal(
        read(["unique_id", "ds", "y"], *lines[2:]).counts, [[np.nan] * 2 + [0, 2, 0, 1], PARTS["seal"]]
    )


def test_what_a_long_table_leaves_open_is_asked_for(read):
    lines = [
        ["pump", "01/02/2024", 1, 2],
        ["pump", "03/02/2024", 1, 5],
        ["seal", "03/02/2024", 1, 1],
        ["seal", "04/05/2024", 2, 1],
    ]
    with pytest.raises(ValueError, match="--quantity-column"):
        read(["part", "date", "a", "b"], *lines)
    with pytest.raises(ValueError, match="--date-order"):
        read(["part", "date", "a", "b"], *lines, quantity_column="a")
    history = read(["part", "date", "a", "b"], *lines, quantity_column="b", date_order="dmy")
    assert parts_in(history) == {"pump": [7, 0, 0, 0], "seal": [1, 0, 0, 1]}


def test_empty_cells_and_dashes(read):
    def written(zero):
        return [["name", *MONTHS], *([name, *(count or zero for count in counts)] for name, counts in PARTS.items())]

    assert parts_in(read(*written(""))) == parts_in(read(*written(" - "))) == PARTS
    assert np.isnan(read(*written(""), empty="unknown").counts).sum() == 6


def test_flags_choose_and_add_up_periods(read):
    assert parts_in(read(*WIDE, period_length="quarter")) == {"pump": [1, 3], "seal": [4, 4]}
    assert parts_in(read(*WIDE, first="Feb 2024", last="2024-03")) == {"pump": [0, 0], "seal": [3, 1]}
    assert parts_in(read(["name", 0, 1, 2], ["pump", 4, 5, 6], first=0, last=1)) == {"pump": [4, 5]}
    assert "6 periods of one week" in read(*WIDE, period_length="week").understood


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("name|2024-01|Jan 2024|2024-02", "the same period"),
        ("name|2024-01|Fbe 2024|2024-03", "'Fbe 2024' stands among the periods"),
        ("name|2024-01-01|2024-01-08|2024-01-18", "even spacing"),
        ("name|3|2|1", "oldest title as --from"),
        ("pump|1|0|2", "put a header row"),
    ],
)
def test_a_bad_header_is_named(read, header, cause):
    with pytest.raises(ValueError, match=cause):
        read(header.split("|"), ["a", 1, 1, 1])


def test_bad_counts_are_named_by_row_and_column(read):
    rows = [["a", "x", 2], ["b", 1, 2.5], ["c", "NA", 2], ["d", 1, 1], ["D", 1, 1]]
    history = read(["name", "2024-01", "2024-02"], *rows)
    assert history.names == ["c"]
    assert [str(bad).split(" (")[0][:36] for bad in history.bad_rows] == [
        "row 2, column 2024-01: is not a numb",
        "row 3, column 2024-02: is fractional",
        "row 5, column name: 'd' is on severa",
        "row 6, column name: 'D' is on severa",
    ]


def test_a_command_first_says_what_it_understood(read, tmp_path):
    read(*WIDE)
    done = finalphase(
        "backtest", "history.csv", "--period", "1/12", "--to", "2024-04", "--jobs", 1, "--json", cwd=tmp_path
    )
    assert strict_json(done.stdout)["fit_periods"] == 2
    first, *_ = done.stderr.splitlines()
    assert first == (
        "history.csv: periods in columns; 2 parts, named in 'name'; 4 periods of one month, from 2024-01 to 2024-04; "
        "an empty cell is unknown"
    )
