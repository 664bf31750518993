"""The reader's tests of common sense: each speaks up with the row and the cure, and is silent on a sound file."""

import datetime

import openpyxl
import pytest
from histories import DAYS, SALES, SOLD, only_warning, parts_in

from finalphase.planning.history import reading
from finalphase.planning.history.reading.periods import MONTH, WEEK, misfit_of
from finalphase.planning.tables.files import Limits

HEADER = ["Part", "Date", "Qty"]
MONTHS = [f"{day:%Y-%m}" for day in DAYS]
WIDE = [["name", *MONTHS], *([name, *counts] for name, counts in SOLD.items())]


def daily(start, days):
    return [["pump", start + datetime.timedelta(day), 1] for day in range(days)]


def test_sound_files_get_no_remark(read):
    assert read(HEADER, *SALES).notes == read(*WIDE).notes == []
    assert read(HEADER, *daily(datetime.date(2023, 1, 2), 361)).notes == []


@pytest.mark.parametrize(
    ("stray", "flag", "keyword", "period"),
    [
        ("2032-05-14", "--to", "last", "2024-12"),
        ("2025-12-14", "--to", "last", "2024-12"),
        ("1900-01-01", "--from", "first", "2023-01"),
    ],
)
def test_a_stray_date_is_named(read, stray, flag, keyword, period):
    rows = [HEADER, *SALES, ["seal", stray, 1]]
    warning = only_warning(read(*rows))
    assert warning.startswith(f"row 50: {stray} lies") and warning.endswith(f"{flag} {period}")
    cured = read(*rows, **{keyword: period})
    assert (parts_in(cured), cured.warnings) == (SOLD, [])


def test_a_stray_title_is_named_too(read):
    header, *rows = WIDE
    missing_months, stray = read([*header[:-1], "2042-12"], *rows).warnings
    assert missing_months.endswith("--empty zero")
    assert "2042-12 lies" in stray


def test_a_long_gap_is_named_however_many_lines_lie_beyond_it(read):
    undated = [["seal", "1900-01-01", 1]] * 12
    assert only_warning(read(HEADER, *SALES, *undated)).endswith("--from 2023-01")
    assert "lies 6 periods from" in only_warning(read(HEADER, *SALES[:16], *SALES[28:]))


def test_periods_that_are_missing_may_mean_no_demand(read):
    rows = [["month", "pump"], *([month, 2] for month in MONTHS[:3] + MONTHS[5:])]
    assert only_warning(read(*rows)).endswith("--empty zero")
    assert parts_in(read(*rows, empty="zero")) == {"pump": [2, 2, 2, 0, 0, *[2] * 19]}


def test_a_stray_date_that_passes_the_limit_is_in_the_error(read):
    with pytest.raises(ValueError, match=r"from 1900-01-01 to .* limit of 5,000"):
        read(HEADER, *SALES, ["seal", "1900-01-01", 1], period_length="week")


@pytest.mark.parametrize("days", [367, 385])
def test_an_incomplete_last_month_is_named(read, days):
    rows = [HEADER, *daily(datetime.date(2023, 1, 1), days)]
    assert "counts as a whole period. If it is incomplete, give --to 2023-12" in only_warning(read(*rows))
    cured = read(*rows, last="2023-12")
    assert (cured.counts.sum(), cured.warnings) == (365, [])


def test_an_incomplete_first_month_or_last_quarter_is_named(read):
    assert only_warning(read(HEADER, *daily(datetime.date(2023, 1, 25), 341))).endswith("--from 2023-02")
    assert only_warning(read(*(row[:-2] for row in WIDE), period_length="quarter")).endswith("--to 2024-07")


@pytest.mark.parametrize("future", [[0, 0, 0], ["", "", ""], [1, 0, 0]])
def test_last_periods_without_demand_are_named(read, future):
    header = ["name", *MONTHS, "2025-01", "2025-02", "2025-03"]
    history = read(header, *([name, *(10 * count for count in counts), *future] for name, counts in SOLD.items()))
    assert only_warning(history).startswith("from 2025-01 on") and history.warnings[0].endswith("--to 2024-12")


def test_a_last_period_in_which_few_parts_sold_is_named_despite_one_large_sale(read):
    rows = ([f"part {number}", *[number] * 23, 30 * (number == 3)] for number in range(3, 8))
    assert only_warning(read(["name", *MONTHS], *rows)).endswith("--to 2024-11")


@pytest.mark.parametrize("kind", ["Goods receipt", "Cancelled", "Customer Refund", "out_refund", "Storno", "返品", 602])
def test_the_few_values_of_a_column_that_is_not_read_are_named(read, kind):
    lines = ([*sale, "Invoice", f"A{number}"] for number, sale in enumerate(SALES))
    history = read([*HEADER, "Type", "Document"], *lines, ["pump", DAYS[4], 2, kind])
    assert history.counts[0].sum() == 50
    assert only_warning(history).endswith(f"These columns are not read: Type (Invoice, {kind}), Document")


def test_weeks_whose_year_is_missing_are_named(read):
    weeks = [f"week {week}" for week in (*range(1, 53), *range(1, 9))]
    history = read(["part", "Demand", "", "", *[2023] * 49, *[2024] * 8], ["", *weeks], ["pump", *range(1, 61)])
    assert parts_in(history) == {"pump": list(range(4, 61))}
    assert history.warnings[-1].endswith("are not read: week 1 (1), week 2 (2), week 3 (3)")


def test_rows_and_texts_that_are_not_read_are_named(read):
    assert only_warning(read(["In thousands"], *WIDE)).endswith("are not read: 'In thousands'")
    rows = [["month", *SOLD], ["Opening", 7, 9], *zip(MONTHS, *SOLD.values(), strict=True)]
    assert only_warning(read(*rows)) == "rows that are no periods are not read: Opening"


def test_a_sheet_that_is_not_read_is_named_unless_one_was_chosen(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("Late sales").append(["pump", 3])
    sheet = book.create_sheet("Sales")
    for row in WIDE:
        sheet.append(row)
    book.save(tmp_path / "sales.xlsx")
    assert only_warning(reading.read_history(tmp_path / "sales.xlsx")).endswith("are not read: Late sales")
    assert reading.read_history(tmp_path / "sales.xlsx", sheet="Sales").warnings == []


@pytest.mark.parametrize("lost", [[0, 1, 2], [7], [7, 8, 15]])
def test_periods_in_which_no_part_sold_are_named(read, lost):
    sold = {name: [0 if month in lost else count for month, count in enumerate(SOLD[name])] for name in SOLD}
    history = read(["name", *MONTHS], *([name, *counts] for name, counts in sold.items()))
    assert parts_in(history) == sold
    assert only_warning(history).startswith(f"no part has any demand in {', '.join(MONTHS[month] for month in lost)}.")


def test_a_month_without_lines_is_named_but_not_what_chance_or_weekends_leave_empty(read):
    assert only_warning(read(HEADER, *SALES[:14], *SALES[16:])).startswith("no part has any demand in 2023-08.")
    assert read(["name", *MONTHS], ["pump", *[0, 0, 1] * 8], ["seal", *[0, 0, 0, 2] * 6]).warnings == []
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(day) for day in range(40)]
    assert read(["name", *days], *([name, *(int(day.weekday() < 5) for day in days)] for name in "abc")).warnings == []


@pytest.mark.parametrize("titles", ["d_1|d_2|d_3", "Jan|Feb|Mar", "alpha|beta|gamma"])
def test_parts_with_a_row_for_each_store_are_not_taken_for_sales(read, titles):
    rows = ([name, store, 1, 0, 2] for name in SOLD for store in ("north", "south"))
    history = read(["item", "store", *titles.split("|")], *rows, names=SOLD)
    assert history.bad_rows[0].reason == "'pump' is on several rows: add them up"
    assert not any("--date-column" in warning for warning in history.warnings)


def test_a_line_with_an_empty_quantity_is_named(read):
    assert only_warning(read(HEADER, *SALES, ["pump", DAYS[4], ""])).startswith("row 50: the quantity is empty")


def test_subtotals_above_their_groups_are_suspected(read):
    def row(name, factor):
        return [name, *(factor * count for count in SOLD["pump"])]

    groups = [row("Wet", 3), row("pump", 1), row("seal", 2), row("Dry", 9), row("belt", 4), row("fan", 5)]
    assert "Subtotals may then have been read" in only_warning(read(["name", *MONTHS], *groups, row("Grand Total", 12)))


@pytest.mark.parametrize(
    ("upper", "titles", "rival"),
    [
        ([], [*MONTHS[:-1], "2024-12 (prov.)"], "2024-12 (prov.)"),
        (["", *["Actual"] * 21, *["Forecast"] * 3], MONTHS, "Forecast 2024-10"),
        ([], ["Current", *(f"Month {number}" for number in range(1, 24))], "Current"),
    ],
)
def test_counts_beside_the_periods_are_named(read, upper, titles, rival):
    assert f"are not read: {rival} (" in read(upper, ["name", *titles], *WIDE[1:]).warnings[-1]


def test_repeated_months_do_not_say_which_year_comes_first(read):
    upper = ["", "This year", *[""] * 11, "Last year"]
    assert "no calendar year" in read(upper, ["name", *(f"{day:%b}" for day in DAYS)], *WIDE[1:]).warnings[-1]


def test_names_that_are_dates_suggest_the_other_layout(read):
    rows = [["name", 1, 2], *zip(MONTHS, *SOLD.values(), strict=True)]
    assert only_warning(read(*rows)).endswith("--layout periods-in-rows")
    assert parts_in(read(*rows, layout="periods-in-rows")) == {"1": SOLD["pump"], "2": SOLD["seal"]}


def test_dates_that_a_spreadsheet_changed_are_named(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    for name, day, count in SALES:
        swapped = datetime.date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"
        book.active.append([name, swapped, count])
    book.save(tmp_path / "sales.xlsx")
    assert "may have swapped" in reading.read_history(tmp_path / "sales.xlsx").warnings[0]
    months = ([name, float(f"{day:%Y.%m}"), count] for name, day, count in SALES)
    assert read(HEADER, *months).warnings[0].startswith("'2023.1' is read as January")


def test_a_twelfth_of_a_year_does_not_fit_weeks():
    assert misfit_of(1 / 12, WEEK)
    assert not any([misfit_of(1 / 52, WEEK), misfit_of(1 / 13, WEEK), misfit_of(0.08, MONTH)])


def test_a_ledger_is_refused_and_returns_get_a_warning(read):
    issues = [[name, day, -count] for name, day, count in SALES]
    with pytest.raises(ValueError, match=r"most of its quantities are negative \(rows 2, 3"):
        read(HEADER, *issues, ["pump", DAYS[0], 500], ["seal", DAYS[0], 500])
    assert only_warning(read(HEADER, *SALES, issues[2])).startswith("row 50: negative quantities are netted")


@pytest.mark.parametrize("lines_each", [2, 24])
def test_a_name_that_stands_once_for_its_lines_is_refused(read, lines_each):
    rows = [[name if day == DAYS[0] else "", day, 1] for name in SOLD for day in DAYS[:lines_each]]
    with pytest.raises(ValueError, match=r"rows 3, .*no part is named.* repeat its name"):
        read(HEADER, *rows)


def test_a_few_lines_with_no_name_are_bad_rows(read):
    history = read(HEADER, *SALES, ["", DAYS[3], 1])
    assert (history.counts.tolist(), [bad.row for bad in history.bad_rows]) == (list(SOLD.values()), [50])
    assert only_warning(history).startswith("row 50: no part is named")


@pytest.mark.parametrize(
    "titles",
    [
        "latest|last -1|last -2|last -3",
        "t-1|t-2|t-3|t-4",
        "M0|M-1|M-2|M-3",
        "1 month ago|2 months ago|3 months ago|4 months ago",
        "lag_0|lag_1|lag_2|lag_3",
        "4|3|2|1",
    ],
)
def test_titles_that_count_backwards_are_refused_until_flags_give_the_direction(read, titles):
    newest, *_, oldest = titles.split("|")
    rows = [["name", *titles.split("|")], ["pump", 9, 8, 7, 0]]
    with pytest.raises(ValueError, match=r"may count backwards.* --from"):
        read(*rows)
    history = read(*rows, first=oldest, last=newest)
    assert (parts_in(history), history.warnings) == ({"pump": [0, 7, 8, 9]}, [])


def test_a_hyphen_that_may_be_a_minus_gets_a_warning(read):
    history = read(["name", "period-1", "period-2", "period-3"], ["pump", 3, 4, 5])
    assert parts_in(history) == {"pump": [3, 4, 5]}
    assert "may count backwards" in history.warnings[0]


def test_times_with_no_year_get_a_warning(read):
    months = ([name, day.month, count] for name, day, count in SALES)
    assert "the years were added up" in only_warning(read(["Part", "Month", "Qty"], *months))
    days = ([name, f"{day:%d-%b}", count] for name, day, count in SALES)
    assert "four digits" in read(HEADER, *days).warnings[0]


def test_a_part_of_the_parts_table_is_never_dropped_as_a_total(read):
    kit = {"seal": [1, 0, 0] * 8, "gasket": [1, 0, 0] * 8, "bolt": [2, 0, 0] * 8, "valve": [0, 0, 1] * 8}
    rows = [["name", *MONTHS], *([name, *counts] for name, counts in kit.items())]
    history = read(*rows, names=["Bolt"])
    assert parts_in(history) == kit
    assert only_warning(history).startswith("bolt: it adds up other parts")
    without_table = read(*rows)
    assert "bolt" not in without_table.names and only_warning(without_table).endswith("not read: bolt")


def test_a_row_of_data_is_no_header(read):
    with pytest.raises(ValueError, match="holds the date '2023-01-03': put a header row"):
        read(*SALES)


def test_a_history_may_be_longer_than_a_parts_table_but_has_a_limit(read, tmp_path, monkeypatch):
    file = tmp_path / "long.csv"
    file.write_text("Part,Date,Qty\n" + "".join(f"{name},{day},1\n" for name, day, _ in SALES) * 5_300)
    assert reading.read_history(file).counts.tolist() == [[5_300] * 24] * 2
    monkeypatch.setattr(reading, "LIMITS", Limits(rows=1_000, megabytes=100))
    with pytest.raises(ValueError, match="past the limit of 1,000 rows"):
        reading.read_history(file)
    history = read(HEADER, *SALES, ["seal", DAYS[0], 1_000_000])
    assert (history.names, history.left_out, history.bad_rows[0].row) == (["pump"], ["seal"], 50)
