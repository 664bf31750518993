"""Which columns of a history are taken for the names, the dates and the quantities."""

import datetime

import pytest
from histories import DAYS, ONE_EACH, SALES, SOLD, only_warning, parts_in

from finalphase.planning.history.reading.columns import Column, Kind


def doubts(history):
    """The warnings, but for the one that names the columns that are not read."""
    return [warning for warning in history.warnings if "These columns are not read" not in warning]


def lines(header, cells):
    """A long table, whose lines ``cells`` makes from a line's number, part, day and quantity."""
    return [header.split("|"), *(cells(number, *sale) for number, sale in enumerate(SALES))]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["2024-01-31", "", "2/1/2024 3:15 PM", "soon"], Kind.DATES),
        (["20240131", "01.2024", datetime.date(2024, 1, 1)], Kind.DATES),
        (["Jan", "February", "Q1", "W07"], Kind.DATE_PARTS),
        (["3", "-1", "(2)", "1,200", "-", "NA", 4, 5.0, "202401", "20249999"], Kind.WHOLE_NUMBERS),
        (["3.0", "2,00", "1."], Kind.WHOLE_NUMBERS),
        (["12.50", "1.25", "€ 3", 0.5], Kind.OTHER_NUMBERS),
        (["INV-2024-01", "INV-2024-02", "10:15"], Kind.TEXT),
        (["", None, " "], Kind.NOTHING),
        (["1"] * 500 + ["a", "b"] * 300, Kind.TEXT),
    ],
)
def test_a_column_is_what_most_of_its_cells_are(cells, kind):
    assert Column.of(0, "Date", cells).kind is kind


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("part|price|date|quantity", lambda n, part, day, qty: [part, "12.50", day, qty]),
        ("Part|Month|Date|Qty", lambda n, part, day, qty: [part, day.month, day, qty]),
        ("Part|Week|Date|Qty", lambda n, part, day, qty: [part, day.isocalendar().week, day, qty]),
        ("Year|Month|Date|Time|Part|Qty", lambda n, part, day, qty: [day.year, f"{day:%b}", day, "10:15", part, qty]),
        ("Part|Año|Mes|Qty", lambda n, part, day, qty: [part, day.year, day.month, qty]),
        ("Part|Day|Month|Year|Qty", lambda n, part, day, qty: [part, day.day, f"{day:%B}", day.year % 100, qty]),
        ("Part|Year|Period|Qty", lambda n, part, day, qty: [part, f"FY{day.year}", day.month, qty]),
        ("Part|Date|Odometer|Qty on hand|Issued", lambda n, part, day, qty: [part, day, 40_000 + n, 50, qty]),
        ("MATNR|WERKS|BUDAT|MENGE", lambda n, part, day, qty: [part, 1000, f"{day:%Y%m%d}", qty]),
        ("Belegnummer|Buchungsdatum|Artikelnr|Liefermenge", lambda n, part, day, qty: [n, day, part, qty]),
        ("Date|Debiteur|Artikelcode|Qté", lambda n, part, day, qty: [day, "Acme", part, qty]),
        ("Customer name|Date|Part|Total qty", lambda n, part, day, qty: ["Acme", day, part, qty]),
        ("Part|Date|Quantity unit|Used", lambda n, part, day, qty: [part, day, "EA", qty]),
        ("Part|Date|Qty|UDF1|UDF2|UDF3", lambda n, *sale: [*sale, 0, 1, n % 3]),
        ("Sales|Part|Date|Quantity", lambda n, *sale: [12 * sale[2], *sale]),
        ("Pack quantity|Part|Date|Qty", lambda n, *sale: [12, *sale]),
        ("Sales amount|Qty in stock|Part|Date|Units sold", lambda n, *sale: [12 * sale[2], 50, *sale]),
        ("Part|Period|Qty", lambda n, part, day, qty: [part, f"0{day:%m.%Y}", qty]),
        ("InvoiceNo|StockCode|OrderQty|InvoiceDate", lambda n, part, day, qty: [n, part, qty, day]),
    ],
)
@pytest.mark.parametrize("names", [(), SOLD])
def test_a_column_with_no_rival_is_taken_without_a_doubt(read, header, cells, names):
    history = read(*lines(header, cells), names=names)
    assert (parts_in(history), doubts(history)) == (SOLD, [])


@pytest.mark.parametrize(
    ("header", "cells", "rival", "flag"),
    [
        ("Item group|Date|Part|Qty", lambda n, *sale: ["Wet", sale[1], sale[0], sale[2]], "Item group", "name"),
        ("Part|Launch date|Posted|Qty", lambda n, p, *sale: [p, f"201{n % 2}-03-14", *sale], "Launch date", "date"),
        ("Part|Due week|Invoice date|Qty", lambda n, part, *sale: [part, 1 + n, *sale], "Due week", "date"),
        ("Part|Order date|Qty|Ship date", lambda n, *sale: [*sale, DAYS[n % 24]], "Ship date", "date"),
        ("Launch date|Part|Date|Qty", lambda n, *sale: [f"201{n % 2}-03-14", *sale], "Launch date", "date"),
    ],
)
def test_a_warning_names_the_rival_and_the_flag_which_settles_it(read, header, cells, rival, flag):
    history = read(*lines(header, cells))
    assert parts_in(history) == SOLD
    assert f"could also be in {rival}: --{flag}-column" in doubts(history)[0]
    chosen = read(*lines(header, cells), **{f"{flag}_column": rival})
    assert f"in '{rival}'" in chosen.understood
    assert not any("could also be" in warning for warning in chosen.warnings)


def test_the_parts_table_comes_before_a_title_and_a_flag_before_both(read):
    rows = lines("Part|Drawing|Date|Qty", lambda n, part, day, qty: [f"the {part}", part, day, qty])
    assert read(*rows).names == ["the pump", "the seal"]
    history = read(*rows, names=["Seal"])
    assert (parts_in(history), doubts(history)) == (SOLD, [])
    assert read(*rows, names=["Seal"], name_column="1").names == ["the pump", "the seal"]


@pytest.mark.parametrize("title", ["Model Year", "Baujahr", "Fiscal year"])
def test_a_year_that_may_be_of_something_else_gets_a_warning(read, title):
    history = read(*lines(f"Part|{title}|Month|Qty", lambda n, part, day, qty: [part, day.year, day.month, qty]))
    assert parts_in(history) == SOLD
    assert only_warning(history).startswith(f"'{title}' is taken for the year of the demand")


@pytest.mark.parametrize("title", ["n", "value", "Amount", "Number sold", "Sales", "数量", "Qty YTD", "Sold-to"])
def test_a_quantity_whose_title_is_in_doubt_is_taken_with_a_warning(read, title):
    history = read(*lines(f"Part|Date|{title}", lambda n, *sale: sale))
    assert parts_in(history) == SOLD
    assert "--quantity-column" in only_warning(history)


@pytest.mark.parametrize("title", ["Customer name", "Order ID", "Ref"])
def test_the_name_of_something_else_does_not_pass_for_the_parts(read, title):
    rows = lines(f"{title}|Description|Date|Qty", lambda n, *sale: [f"A{n % 5}", *sale])
    assert "could also be in Description: --name-column" in doubts(read(*rows))[0]
    assert parts_in(read(*rows, names=SOLD)) == SOLD


def test_a_stock_number_is_a_name_even_of_the_only_part(read):
    rows = ([4711, day, qty] for part, day, qty in SALES if part == "pump")
    assert parts_in(read(["Stock No", "Date", "Usage"], *rows)) == {"4711": SOLD["pump"]}


def test_prices_show_the_decimal_mark_of_the_quantities(read):
    rows = lines("Part|Date|Qty|Price", lambda n, part, day, qty: [part, day, f"{qty},000", "12,50"])
    assert parts_in(read(*rows)) == SOLD


@pytest.mark.parametrize("title", ["Invoice No", "Amount EUR", "Sales (€)", "Price", "Plant"])
def test_lines_with_no_quantity_count_one_each(read, title):
    history = read(*lines(f"Date|{title}|Part", lambda n, part, day, qty: [day, 25 + n, part]))
    assert parts_in(history) == ONE_EACH
    assert "each line counts as one part" in doubts(history)[0]


def test_a_list_of_dates_and_parts_has_a_header_and_lines(read):
    history = read(*lines("Date|Part", lambda n, part, day, qty: [day, part]))
    assert parts_in(history) == ONE_EACH
    assert "one part a line" in history.understood


@pytest.mark.parametrize(
    ("titles", "numbers"),
    [
        ("Odometer km", [40_000]),
        ("km", [40_000.0]),
        ("Sales order", [50_000]),
        ("a|b", [1, 2]),
        ("Qty ordered|Qty shipped", [1, 2]),
        ("Order qty|Qty", [1, 2]),
        ("Issued|Quantity", [1, 50]),
        ("Sold|Qty returned", [2, 1]),
        ("Pack qty|Ordered", [12, 2]),
        ("Withdrawn|Qty in stock", [2, 50]),
        ("Qty on hand", [50]),
    ],
)
def test_an_unclear_quantity_is_asked_for(read, titles, numbers):
    rows = lines(f"Date|Part|{titles}", lambda n, part, day, qty: [day, part, *numbers])
    with pytest.raises(ValueError, match=r"unclear which column holds the quantities.* --quantity-column"):
        read(*rows)
    history = read(*rows, quantity_column="none")
    assert (parts_in(history), doubts(history)) == (ONE_EACH, [])
    assert read(*rows, quantity_column="3").counts[0, 0] == numbers[0]


def test_odd_cells_under_a_quantitys_title_are_bad_rows_and_not_one_each(read):
    history = read(*lines("Part|Date|Qty", lambda n, part, day, qty: [part, day, f"{qty} pcs"]))
    assert (history.names, len(history.bad_rows)) == ([], len(SALES))


def test_a_flag_for_the_months_finds_their_years(read):
    rows = lines("Część|Rok|Miesiąc|Ilość", lambda n, part, day, qty: [part, day.year, day.month, qty])
    assert "--date-column" in read(*rows).warnings[0]
    assert parts_in(read(*rows, date_column="Miesiąc")) == SOLD
    with pytest.raises(ValueError, match="--date-column is 'Data', but the columns are Część, Rok"):
        read(*rows, date_column="Data")


def test_names_that_look_like_dates_are_names(read):
    renamed = {"pump": "10-11", "seal": "12-03"}
    expected = {renamed[name]: counts for name, counts in SOLD.items()}
    assert parts_in(read(*lines("Part|Date|Qty", lambda n, part, *rest: [renamed[part], *rest]))) == expected
    by_month = ([f"{day:%Y-%m}", *counts] for day, *counts in zip(DAYS, *SOLD.values(), strict=True))
    assert parts_in(read(["Month", *expected], *by_month, names=expected)) == expected
